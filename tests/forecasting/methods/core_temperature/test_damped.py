"""The default forecast and rule, on what whole shifts hold."""

from itertools import product

import numpy as np
import pytest

from forecasting.methods.core_temperature.synthetic import synthetic_shift
from tests.forecasting.methods.core_temperature.signals import line, run

STEPS_S = [1, 15, 60, 120, 300]


@pytest.mark.parametrize(
    ("c_per_minute", "change_c"),
    [(0.005, 0), (-0.005, 0), (0.026, 13 * 0.02), (-0.026, -4 * 0.02), (0.1, 13 * 0.054)],
)
def test_a_share_of_what_is_beyond_drift_is_carried_on(c_per_minute, change_c):
    temperatures = line(37.5, c_per_minute, 30)
    forecast = run(temperatures).forecast
    assert forecast.value_c[-1] - temperatures[-1] == pytest.approx(change_c, abs=1e-3)


def test_the_interval_widens_with_the_recent_range():
    steady, climb = (run(line(37.5, slope, 22)).forecast for slope in (0, 0.02))
    assert (steady.lower_95_c[-1], steady.upper_95_c[-1]) == (37.25, 38.0)
    # Without the two ends, either of which might be a spike, the range is 0.4 °C.
    width = climb.upper_95_c[-1] - climb.lower_95_c[-1]
    assert width == pytest.approx(0.75 * 1.4, abs=2e-3)


def test_a_climb_that_has_stopped_is_not_carried_on():
    assert run(np.r_[line(37, 0.04, 30), line(38.2, 0, 5)]).forecast.value_c[-1] == 38.2


@pytest.mark.parametrize("step_s", STEPS_S)
def test_a_steady_38_is_never_warned_of_by_a_coarse_and_noisy_sensor(step_s):
    seconds, rng = np.arange(0, 9 * 3600.0, step_s), np.random.default_rng(0)
    for _ in range(5):
        assert run(rng.normal(38, 0.1, len(seconds)).round(1), seconds=seconds).alerts == ()


@pytest.mark.parametrize("step_s", STEPS_S)
def test_the_rise_back_from_any_drink_is_no_climb(step_s):
    seconds = np.arange(0, 7200.0, step_s)
    for depth_c, fall_minutes, return_minutes in product((0.5, 1, 2, 8), (0.5, 6), (3, 15)):
        fallen = (seconds / 60 - 31) / fall_minutes
        returned = np.maximum(fallen - 1, 0) * fall_minutes / return_minutes
        analysis = run(38.6 - depth_c * fallen.clip(0, 1) * np.exp(-returned), seconds=seconds)
        assert analysis.forecast.value_c.max() < 38.8
        assert analysis.alerts == ()


@pytest.mark.parametrize("step_s", STEPS_S)
def test_a_climb_after_hours_of_work_and_a_rest_is_warned_of_in_time(step_s):
    seconds = np.arange(0, 300 * 60.0, step_s)
    temperatures = np.interp(seconds / 60, [0, 60, 200, 230, 300], [37, 38.2, 38.2, 37.6, 39.7])
    warning, urgent = run(temperatures.round(2), seconds=seconds).alerts
    assert warning.reached_seconds - warning.start_seconds >= 600
    assert (urgent.basis, urgent.measured_c >= 39) == ("forecast", True)


def test_a_climb_that_follows_a_deep_drink_counts_once_it_passes_the_earlier_level():
    temperatures = np.interp(np.arange(85), [40, 48, 60, 84], [38, 35.7, 38, 39.2])
    warning = run(temperatures).alerts[0]
    assert warning.reached_seconds - warning.start_seconds >= 600


def test_no_slope_alone_is_urgent():
    analysis = run(np.minimum(line(37, 0.08, 60), 38.95))
    assert analysis.forecast.value_c.max() > 39.5
    assert [alert.level for alert in analysis.alerts] == ["warning"]


def test_shifts_of_light_work_raise_nothing_and_are_forecast_as_well_as_by_the_last_value():
    errors = []
    for seed in range(20):
        shift, true_c = synthetic_shift(seed=seed, is_light=True)
        analysis = run(shift.temperatures_c, seconds=shift.seconds)
        assert analysis.alerts == ()
        due = analysis.forecast.seconds
        last = np.interp(due - 1200, shift.seconds, shift.temperatures_c)
        errors.append([analysis.forecast.value_c, last] - np.interp(due, shift.seconds, true_c))
    own, of_last = np.abs(np.hstack(errors)).mean(axis=1)
    assert own <= of_last
