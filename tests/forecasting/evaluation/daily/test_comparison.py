import numpy as np
import pytest

from forecasting.evaluation.daily.comparison import compare, tables
from forecasting.evaluation.daily.replay import replay
from forecasting.evaluation.findings import NotEnoughDataError
from forecasting.methods.daily.catalogue import METHODS
from forecasting.methods.daily.rivals import RIVALS
from tests.forecasting.evaluation.daily.worked import answers, replay_of
from tests.forecasting.methods.daily.cases import cohort, forecast, history


def test_the_tables_of_a_worked_example():
    # The last 32 days averaged 100, and 108 and 116 follow by turns: errors of 12 and 12.
    # `near` has 4 and 1. `far` has 5 and 5, but for the last person 2 and 2.
    days = [108, 116] * 4
    made = replay_of(
        np.repeat(range(5), 3),
        [days] * 15,
        past=np.array([90] * 16 + [110] * 16),
        near=answers([[113] * 8] * 15, half_80=4, half_95=6),
        far=answers([[113, 121] * 4] * 12 + [[110, 118] * 4] * 3),
    )

    errors, intervals, ranks = tables(compare(made, {}, step_days=1))

    assert errors.title == "systolic: errors (5 people, 15 origins)"
    assert [row[:6] for row in errors.rows] == [
        ["near", "4.00", "1.00", "0.333", "0.083", "1.03"],
        ["far", "4.40", "4.40", "0.367", "0.367", "1.10"],
    ]
    assert intervals.rows == [["near", "50.0%", "8.0", "100.0%", "12.0"]]
    assert ranks.rows == [["near", "1.20", "0.60"], ["far", "1.80", ""]]
    # χ² = 12 · 5 / 6 · (1.2² + 1.8² − 4.5)
    assert "χ² = 1.80, p = 0.18, over 5 people" in ranks.note


def test_methods_are_ranked_by_correlation_too_where_they_have_one():
    wave = np.array([108, 116] * 4)
    made = replay_of(
        np.repeat(range(5), 3),
        [wave] * 15,
        near=answers([112 - (wave - 112) / 4] * 15),
        shaped=answers([wave + 30] * 15),
        flat=answers([[112] * 8] * 15),
    )
    by_error, by_correlation = list(tables(compare(made, {}, step_days=1)))[-2:]
    assert [row[0] for row in by_error.rows] == ["flat", "near", "shaped"]
    assert [row[:2] for row in by_correlation.rows] == [["shaped", "1.00"], ["near", "2.00"]]


@pytest.mark.parametrize("rival", RIVALS)
def test_the_papers_rivals_follow_a_wave(rival):
    wave = 130 + 10 * np.sin(np.arange(128) / 3) + np.random.default_rng(0).normal(0, 0.2, 128)
    outcome = forecast([history(wave[:-8])], {rival: RIVALS[rival]})[rival][0]
    assert abs(outcome.values - wave[-8:]).mean() < 2


def test_a_method_that_fails_is_counted_and_never_replaced():
    methods = {"mean32": METHODS["mean32"], "broken": lambda batch: 1 / 0}
    made = replay(cohort(patients=2, days=40), "systolic", methods, step_days=4)
    errors, ranks = tables(compare(made, {}, step_days=4))
    assert errors.rows[1] == ["broken", *["–"] * 8, "0", str(len(made.owners))]
    assert "need two methods and 5 people" in ranks.note


def test_too_little_data_says_how_much_is_needed():
    with pytest.raises(NotEnoughDataError, match="about 51 days"):
        compare(replay(cohort(days=7), "systolic", METHODS), {}, step_days=1)
