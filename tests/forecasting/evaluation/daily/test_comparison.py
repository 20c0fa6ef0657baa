import numpy as np
import pytest
from numpy import nan

from forecasting.evaluation.daily.accuracy import accuracy, comparable
from forecasting.evaluation.daily.comparison import compare, tables
from forecasting.evaluation.daily.flags import backtest_flags
from forecasting.evaluation.daily.replay import Answers, Replay, replay
from forecasting.evaluation.findings import NotEnoughDataError
from forecasting.evaluation.ranks import Ranking
from forecasting.methods.daily.catalogue import METHODS
from forecasting.methods.daily.rivals import RIVALS
from tests.forecasting.methods.daily.cases import cohort, forecast, history


def test_the_papers_myheart_ranks_give_its_chi_squared_and_its_stars():
    ranks = {"arima": 2.15, "grnn": 3.35, "svr": 2.10, "avp": 3.60, "wmm": 3.80}
    ranking = Ranking(ranks, blocks=20)
    names = list(ranks)
    stars = {(a, b): ranking.stars(a, b) for a in names for b in names[names.index(a) + 1 :]}

    assert ranking.chi_squared == pytest.approx(21.24)
    assert round(ranking.p_value, 4) == 0.0003
    assert {pair: each for pair, each in stars.items() if each} == {
        ("arima", "avp"): "**",
        ("arima", "wmm"): "***",
        ("grnn", "svr"): "*",
        ("svr", "avp"): "**",
        ("svr", "wmm"): "***",
    }


def test_the_smallest_error_ranks_first_and_ties_share():
    assert Ranking.of({"a": np.array([1.0, 2]), "b": np.array([3.0, 2])}).mean_ranks == {
        "a": 1.25,
        "b": 1.75,
    }


def test_errors_are_per_person_first():
    # One person is off by 10 and 0 on alternate days at nine origins, another by 1 at three.
    truth = np.array([[90.0, 100] * 4] * 9 + [[99.0, 101, nan, nan] * 2] * 3)
    answers = Answers.of_values(np.full((12, 8), 100.0))
    made = Replay(
        "systolic",
        np.repeat([1, 2], [9, 3]),
        np.arange(12),
        np.ones((12, 32)),
        truth,
        {"m": answers},
    )

    figures = accuracy(made, answers, comparable(made))

    assert figures["day_mae"] == pytest.approx((5 + 1) / 2)
    assert figures["mean_mae"] == pytest.approx((5 + 0) / 2)
    assert figures["nrmse"] == pytest.approx((50**0.5 / 5 + 1) / 2)
    assert figures["mape"] == pytest.approx((100 / 18 + 1) / 2, abs=0.001)
    assert np.isnan(figures["r_raw"])


def test_flags_worked_example():
    # 120 until day 49, then 160. A mean reaches 135 with 3 high days of 8, or 3 of 7.
    days = np.array([120.0] * 50 + [160] * 30)
    nights = np.arange(31, 71)
    past, truth = (np.array([days[t + a : t + b] for t in nights]) for a, b in ((-31, 1), (1, 9)))
    seer = Answers({"value": truth + 0.01}, np.full(40, 0.001), np.zeros(40, dtype=bool))
    made = Replay("systolic", np.ones(40, dtype=int), nights, past, truth, {"blend": seer})

    rules = backtest_flags(made, {1: 135}, upward=True, step_days=1).rules

    measured, foreseen = rules["7-day mean"], rules["forecast"]
    assert (measured.events, measured.misses, measured.false_alarms) == (27, 8, 0)
    assert (measured.brier, measured.warning_days) == (8 / 40, 0)
    assert measured.flags_per_100_weeks == pytest.approx(100 / (40 / 7))
    assert (foreseen.misses, foreseen.warning_days) == (0, 8)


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
        compare(replay(cohort(days=15), "systolic", METHODS), {}, step_days=1)
