"""The papers' equations, worked by hand or beside a plain twin."""

import numpy as np
import pytest
from scipy import signal, stats

from forecasting.methods.core_temperature.autoregression import (
    Autoregression,
    fit_autoregression,
    iterate,
)
from forecasting.methods.core_temperature.butterworth import real_time_windows, smooth
from forecasting.methods.core_temperature.rules import Evidence, Rule, Sprt, decide
from forecasting.methods.core_temperature.trace import Band, Trace
from tests.forecasting.methods.core_temperature.signals import line, times

SPRT = Sprt(theta=0.5, phi=0.8, mu0_c=-1.0, mu1_c=1.0, sigma_c=0.5, log_a=6.0, log_b=-6.0)


def evidence(forecasts, interval_c=0.0):
    values = np.array(forecasts, dtype=float)
    trace = Trace(5 * times(values), values, np.zeros(len(values)))
    return Evidence.of(trace, Band(values, values - interval_c, values + interval_c))


def test_iterating_feeds_each_forecast_back():
    # ŷ = 1.5 y(n) − 0.5 y(n − 1) takes 37, 38 on to 38.5, 38.75 and 38.875.
    forecasts = [iterate(np.array([1.5, -0.5]), steps) @ [38, 37] for steps in (1, 2, 3)]
    assert forecasts == pytest.approx([38.5, 38.75, 38.875])


def test_the_interval_is_equation_2():
    resampled = ((1.5, -0.5), (1.4, -0.4), (1.7, -0.7))
    model = Autoregression((1.5, -0.5), resampled, error_sd_c=(0.1,) * 5)
    y = np.array([38.0, 37.0])
    covariance = np.cov([(a * a + b, a * b) for a, b in resampled], rowvar=False)
    band = model.forecast(y[None], 10, z=2.78)
    interval = 2.78 * np.sqrt(y @ covariance @ y + 0.1**2)
    assert [*band.lower_95_c, *band.upper_95_c] == pytest.approx(
        [38.75 - interval, 38.75 + interval]
    )


def test_forward_backward_least_squares_stacks_both_directions():
    series = 37 + np.random.default_rng(0).normal(0.02, 0.1, 300).cumsum()
    windows = np.lib.stride_tricks.sliding_window_view(series, 6)[:, ::-1]
    both = np.vstack([windows, windows[:, ::-1]])
    expected = np.linalg.lstsq(both[:, 1:], both[:, 0])[0]
    fitted = fit_autoregression(windows, backward_too=True, anchored=False)
    assert fitted.coefficients == pytest.approx(expected, abs=1e-3)
    assert len(set(fitted.resampled)) > 10


@pytest.mark.parametrize(("hertz", "gain"), [(1e-4, 1.0), (4.25e-4, 0.5), (1e-3, 0.0)])
def test_the_filter_halves_its_cutoff_and_shifts_nothing(hertz, gain):
    wave = np.sin(2 * np.pi * hertz * 300 * np.arange(600))
    assert smooth(37 + wave)[100:-100] == pytest.approx(37 + gain * wave[100:-100], abs=0.02)


@pytest.mark.parametrize("known", [5, 30, 150])
def test_real_time_filtering_equals_filtering_the_whole_past(known):
    series = 37 + np.random.default_rng(1).normal(0, 0.05, 160).cumsum()
    wiggle = signal.detrend(series[:known])
    filtered = signal.filtfilt(*signal.butter(5, 4.25e-4, fs=1 / 300), wiggle, method="gust")
    expected = (series[:known] - wiggle + filtered)[::-1][:5]
    windows = real_time_windows(Trace(5 * times(series), series, np.zeros(160)), order=5)
    assert windows[known - 1] == pytest.approx(expected, abs=0.01)


def test_a_straight_line_passes_the_filter_unchanged():
    assert smooth(line(37, 0.1, 20)) == pytest.approx(line(37, 0.1, 20))


def test_the_likelihood_ratio_is_that_of_the_last_three_forecasts():
    # Equation 3 gives X = ŷ − 0.5 (1 − 0.4 − 0.8) = ŷ + 0.1.
    x = np.array([38.9, 39.1, 39.4])
    expected = np.log(np.prod(stats.norm.pdf(x, 40, 0.5) / stats.norm.pdf(x, 38, 0.5)))
    assert SPRT.log_ratio(evidence([30, 38.8, 39.0, 39.3], 0.5), 39)[-1] == pytest.approx(expected)


def test_approach_alerts_near_the_limit_and_holds_until_well_below_it():
    forecasts = evidence([38.7, 38.85, 38.6, 38.4, 38.7, 38.85, np.nan, 38.7])
    assert decide(Rule.APPROACH, forecasts, 39, SPRT).tolist() == [0, 1, 1, 0, 0, 1, 0, 0]


def test_the_sprt_holds_its_decision_between_the_bounds():
    # log l = 8 Σ (X − 39): 0, 0, 8, 8, 8, 0, −8, −8, −8, 0.
    forecasts = evidence([39, 39, 40, 39, 39, 39, 38, 39, 39, 39])
    assert decide(Rule.SPRT, forecasts, 39, SPRT).tolist() == [0, 0, 1, 1, 1, 1, 0, 0, 0, 0]


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        (Rule.MODEL, [0, 0, 0, 0, 0, 1, 0, 0, 0]),
        (Rule.MODEL_INTERVAL, [0, 0, 1, 0, 1, 1, 1, 0, 0]),
        (Rule.MEDIAN, [0, 0, 0, 0, 0, 1, 1, 1, 1]),
    ],
)
def test_the_simple_rules(rule, expected):
    forecasts = evidence([np.nan, 38, 38.6, 38, 38.6, 39.1, 38.6, 38, 38], 0.5)
    assert decide(rule, forecasts, 39, SPRT).tolist() == expected
