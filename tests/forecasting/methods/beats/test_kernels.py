import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from forecasting.methods.beats.blend import _mix
from forecasting.methods.beats.errors import trailing_quantile
from forecasting.methods.beats.kalman import run_filter
from forecasting.methods.beats.series import Series
from forecasting.methods.beats.settings import BeatSettings
from tests.forecasting.methods.beats.twin import dense_filter, plain_mixture

NAN = np.nan


@pytest.mark.parametrize(("q", "r"), [(None, None), (1e-3, 0.5), (1e-4, None), (None, 0.5)])
@pytest.mark.parametrize(
    ("targets", "lags", "window", "blow_up_ratio"),
    [(1, 3, 10, math.inf), (2, 33, 10, math.inf), (4, 8, 5, math.inf), (3, 6, 10, 1.1)],
)
def test_the_filter_equals_its_dense_twin(q, r, targets, lags, window, blow_up_ratio):
    random = np.random.default_rng(1)
    regressors = random.normal(size=(120, lags))
    measured = regressors @ random.normal(0, 0.3, (lags, targets))
    measured += random.normal(0, 0.5, measured.shape)
    measured[random.random(measured.shape) < 0.2] = NAN
    restarts = random.random(measured.shape) < 0.02
    own_lag = np.arange(targets) * 2

    fast = run_filter(
        regressors,
        measured,
        own_lag=own_lag,
        restarts=restarts,
        settings=BeatSettings(process_noise=q, measurement_noise=r, noise_window_beats=window),
        blow_up_ratio=blow_up_ratio,
    )

    plain = dense_filter(
        regressors,
        measured,
        own_lag,
        restarts,
        q=q,
        r=r,
        window=window,
        blow_up_ratio=blow_up_ratio,
    )
    assert_allclose(fast, plain, atol=1e-6)


def test_a_filter_that_breaks_down_gives_no_forecast_and_starts_again():
    regressors = np.random.default_rng(2).normal(size=(60, 3))
    measured = regressors[:, 1:2].copy()
    regressors[30] = 1e200
    forecasts = run_filter(
        regressors,
        measured,
        own_lag=np.array([0]),
        restarts=np.zeros((60, 1), dtype=bool),
        settings=BeatSettings(),
    )
    assert np.flatnonzero(np.isnan(forecasts)).tolist() == [30]
    assert forecasts[31, 0] == regressors[31, 0]


def test_the_mixture_equals_its_twin():
    random = np.random.default_rng(3)
    changes = random.normal(size=200)
    moves = 0.4 * changes[:, None] + random.normal(0, [0.5, 0.6, 1.0], (200, 3))
    changes[random.random(200) < 0.1] = NAN
    mixed = np.empty(200)
    _mix(moves, changes, np.zeros(3), mixed)
    assert_allclose(mixed, plain_mixture(moves, changes), atol=1e-9)


def test_the_trailing_quantile_equals_sorting_each_window():
    random = np.random.default_rng(4)
    values = np.where(random.random(200) < 0.1, NAN, random.integers(0, 30, 200))
    expected = []
    for beat in range(200):
        past = sorted([value for value in values[:beat] if not np.isnan(value)][-25:])
        expected.append(past[math.ceil(0.8 * (len(past) + 1)) - 1] if len(past) >= 5 else NAN)
    assert_array_equal(trailing_quantile(values, 0.8, window=25, fewest=5), expected)


def test_moments_equal_those_of_explicit_weights():
    values = np.random.default_rng(5).normal(100, 5, 31)
    mean, sd = Series.of(np.arange(31.0), values).moments(10)
    # The first ten samples count alike; from then on each beat fades the past by a tenth.
    weights = 0.9 ** np.minimum(np.arange(30)[::-1], 20)
    assert mean[30] == pytest.approx(np.average(values[:30], weights=weights))
    assert sd[30] ** 2 == pytest.approx(np.cov(values[:30], aweights=weights, ddof=0))


def test_lags_skip_missing_samples_and_do_not_reach_across_a_long_gap():
    seconds = np.array([0.0, 1, 2, 3, 100, 101, 102])
    series = Series.of(seconds, np.array([1, 2, NAN, 6, 10, 20, 30]), gap_seconds=30)
    assert_array_equal(
        series.lags(2), [[NAN, NAN], [1, 1], [2, 1], [2, 1], [6, 2], [10, 10], [20, 10]]
    )
    assert_array_equal(series.mean(3), [NAN, 1, 1.5, 1.5, 3, 10, 15])
