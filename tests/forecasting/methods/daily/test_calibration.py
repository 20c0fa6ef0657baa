from datetime import timedelta

import numpy as np
import pytest

from forecasting.methods.daily.calibration import Calibration, Parts, Tally, remembered, score
from forecasting.methods.daily.results import DailyForecast
from tests.forecasting.methods.daily.cases import AS_OF


def tally(count, *, useful=(0.0, 0.0), noise=1.0):
    """Forecasts with a deviation of 1, whose advisers each know this share of the truth."""
    random = np.random.default_rng(0)
    advice = random.normal(size=(count, 8, 2))
    truth = advice @ useful + random.normal(0, noise, (count, 8))
    blends = [
        DailyForecast(
            each @ useful,
            {80: np.full(8, 1.21), 95: np.full(8, 2.0)},
            parts=Parts(np.zeros(8), each, np.ones(8), np.array(8**-0.5), np.array(0.0)),
        )
        for each in advice
    ]
    return score([(blend.columns(), blend.stored_parts()) for blend in blends], truth)


def test_day_one_has_the_defaults_and_a_few_outcomes_barely_move_them():
    assert Calibration.learn(Tally()) == Calibration()
    early = Calibration.learn(tally(5, useful=(0, 1), noise=3))
    assert early.weights == pytest.approx(Calibration().weights, abs=0.05)
    assert early.sigmas_95 == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("useful", "weights"), [((0, 0), (0, 0)), ((0.5, 0.2), (0.5, 0.2)), ((-0.5, 0.4), (0, 0.4))]
)
def test_weights_go_where_the_advice_paid_off(useful, weights):
    assert Calibration.learn(tally(4000, useful=useful)).weights == pytest.approx(weights, abs=0.04)


@pytest.mark.parametrize("noise", [0.6, 1.4])
def test_intervals_take_the_size_of_the_real_errors(noise):
    learnt = Calibration.learn(tally(4000, noise=noise))
    assert (learnt.sigmas_80, learnt.sigmas_95, learnt.mean_sd_factor) == pytest.approx(
        (1.28 * noise, 1.96 * noise, noise), rel=0.07
    )


def test_a_night_knows_only_earlier_nights_and_forgets_slowly():
    nights = [(AS_OF - timedelta(age), tally(10)) for age in (-1, 0, 180, 1000)]
    assert remembered(nights, AS_OF).forecasts == pytest.approx(5)
