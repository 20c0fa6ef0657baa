import numpy as np
import pytest
from numpy import nan

from forecasting.evaluation.daily.flags import backtest_flags
from tests.forecasting.evaluation.daily.worked import answers, replay_of

# With a limit of 135 and a deviation of 5, these means have chances of 0.16, 0.42, 0.5 and 0.84.
UNLIKELY, NEARLY, EVEN, LIKELY = 130, 134, 135, 140


def rules(rows, *, upward=True, **options):
    """Each row is a night: (the last week's mean, the forecast, the next days' mean)."""
    weeks, said, truth = (np.array(each)[:, None] + np.zeros(8) for each in zip(*rows, strict=True))
    owners = options.pop("owners", [1] * len(rows))
    made = replay_of(owners, truth, past=weeks[:, :1], blend=answers(said, mean_sd=5), **options)
    return backtest_flags(made, {1: 135, 2: 135}, upward=upward, step_days=1).rules


def counts(rule):
    return rule.nights, rule.events, rule.misses, rule.false_alarms


def test_each_rule_is_scored_on_the_nights_with_an_outcome():
    scored = rules(
        [
            (130, UNLIKELY, 130),
            (130, LIKELY, 135),
            (135, NEARLY, 140),
            (133, UNLIKELY, 130),
            (132, EVEN, 130),
            (140, LIKELY, nan),
        ]
    )

    assert {name: counts(rule) for name, rule in scored.items()} == {
        "7-day mean, no hold": (5, 2, 1, 0),
        "7-day mean": (5, 2, 1, 1),
        "forecast, no hold": (5, 2, 1, 0),
        "forecast": (5, 2, 0, 0),
        "forecast, while the 7-day rule is off": (3, 1, 0, 0),
        "worklist: either": (5, 2, 0, 1),
    }
    week = scored["7-day mean"]
    assert (week.right_when_on, week.brier) == (1 / 2, 2 / 5)
    assert scored["worklist: either"].right_when_on == pytest.approx(2 / 3)
    assert scored["forecast"].brier == pytest.approx(
        (3 * 0.1587**2 + 0.5793**2 + 0.5**2) / 5, abs=1e-4
    )
    # Raised twice in six nights.
    assert week.flags_per_100_weeks == pytest.approx(200 / (6 / 7))


def test_a_low_limit_is_the_mirror_image():
    scored = rules([(140, UNLIKELY, 130), (130, LIKELY, 140), (130, UNLIKELY, 130)], upward=False)
    assert counts(scored["7-day mean"]) == (3, 2, 1, 1)
    assert scored["forecast"].brier == pytest.approx(0.1587**2, abs=1e-4)


@pytest.mark.parametrize(
    ("options", "false_alarms"), [({}, 2), ({"owners": [1, 2]}, 1), ({"nights": [0, 2]}, 1)]
)
def test_a_hold_carries_over_only_to_the_same_patients_next_night(options, false_alarms):
    scored = rules([(136, LIKELY, 120), (134, NEARLY, 120)], **options)
    assert scored["7-day mean"].false_alarms == scored["forecast"].false_alarms == false_alarms


def test_warning_is_counted_back_from_the_end_of_a_spells_first_eight_days():
    calm, unseen, foreseen = (120, UNLIKELY, 120), (120, UNLIKELY, 140), (120, LIKELY, 140)
    scored = rules([calm, *[unseen] * 3, *[foreseen] * 5, calm, foreseen])
    assert scored["forecast"].warning_days == (5 + 8) / 2
    assert scored["7-day mean"].warning_days == 0
