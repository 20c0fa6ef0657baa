from dataclasses import astuple

import numpy as np
import pytest

from forecasting.methods.core_temperature.analysis import SetAside
from forecasting.methods.core_temperature.forecasters import METHODS
from forecasting.methods.core_temperature.rules import Rule
from forecasting.methods.core_temperature.synthetic import synthetic_recording
from tests.forecasting.methods.core_temperature.signals import drink, line, run, times


def test_drop_outs_are_set_aside_and_counted():
    temperatures = line(37.5, 0, 60)
    temperatures[[5, 20, 21, 40, 50]] = np.nan, 0, 9999, 99.5, np.inf
    analysis = run(temperatures)
    assert analysis.set_aside == SetAside(missing=1, impossible=4, dip=0)
    assert np.flatnonzero(~analysis.kept).tolist() == [5, 20, 21, 40, 50]
    assert (analysis.restarts, analysis.alerts) == (0, ())
    assert analysis.forecast.value_c == pytest.approx(37.5)


@pytest.mark.parametrize("step_s", [0.5, 15, 60, 300])
@pytest.mark.parametrize("depth_c", [1.5, 6])
def test_recovering_from_a_cold_drink_is_not_a_climb(step_s, depth_c):
    seconds = np.arange(0, 7200, step_s)
    analysis = run(37.8 + drink(seconds, at_minute=39, depth_c=depth_c), seconds=seconds)
    assert analysis.set_aside.dip > 0
    assert analysis.kept[seconds > 4200].all()
    assert analysis.alerts == ()


@pytest.mark.parametrize("c_per_minute", [0.1, 0.3, 1.0])
def test_a_fast_rise_is_kept_and_alerts(c_per_minute):
    temperatures = np.minimum(np.r_[line(37, 0, 30), line(37, c_per_minute, 40)], 40.5)
    analysis = run(temperatures)
    assert analysis.kept.all()
    assert [alert.level for alert in analysis.alerts] == ["warning", "urgent"]
    assert analysis.alerts[1].reached_seconds == times(temperatures)[temperatures >= 39.5][0]


@pytest.mark.parametrize("c_per_minute", [-0.35, -3.0])
def test_a_real_fall_is_believed_within_ten_minutes(c_per_minute):
    analysis = run(np.maximum(np.r_[line(38.8, 0, 30), line(38.8, c_per_minute, 60)], 36.5))
    assert analysis.set_aside.dip <= 10
    assert analysis.forecast.value_c[-1] == pytest.approx(36.5)


def test_a_lone_spike_neither_bends_the_forecast_nor_hides_what_follows():
    temperatures = line(37, 0, 60)
    temperatures[30] = 38.6
    analysis = run(temperatures)
    assert analysis.kept.all()
    assert analysis.forecast.value_c == pytest.approx(37)


@pytest.mark.parametrize("lag_minutes", [1, 2, 3, 4, 8])
@pytest.mark.parametrize("method", ["damped", "direct"])
def test_a_sensor_warming_up_does_not_alert(lag_minutes, method):
    warming = 37 - 10 * np.exp(-np.arange(90) / lag_minutes)
    assert run(warming, method=method, rule="model_interval").alerts == ()


def test_a_drink_during_a_climb_does_not_cost_the_warning():
    climb = line(37, 0.03, 80)
    warning = run(climb + drink(times(climb), at_minute=25, depth_c=3)).alerts[0]
    assert warning.reached_seconds - warning.start_seconds >= 900


def test_a_long_gap_restarts_the_forecast():
    seconds = 60.0 * np.r_[0:30, 90:120]
    analysis = run(np.repeat([37.0, 38.0], 30), seconds=seconds)
    assert analysis.restarts == 1
    assert (analysis.forecast.seconds / 60).tolist() == [*range(25, 50), *range(115, 140)]
    assert set(analysis.forecast.value_c) == {37, 38}


@pytest.mark.parametrize("rule", Rule)
def test_a_measurement_at_a_limit_alerts_even_when_too_short_to_forecast(rule):
    analysis = run([39.0, 37.0, 39.5], rule=rule)
    assert "needs 5 minutes" in analysis.too_short
    found = [(a.level, a.basis, a.start_seconds, a.forecast_c) for a in analysis.alerts]
    assert found == [("warning", "measured", 0, None), ("urgent", "measured", 120, None)]


def test_a_dip_that_stays_above_the_limit_still_alerts():
    analysis = run([41.0, 41.0, 39.6, 39.6])
    assert analysis.kept.all()
    assert [alert.end_seconds for alert in analysis.alerts] == [180, 180]


@pytest.mark.parametrize("temperatures", [[], [0.0, np.nan]])
def test_a_recording_without_a_temperature_says_so(temperatures):
    analysis = run(temperatures)
    assert "no sample" in analysis.too_short
    assert (analysis.restarts, analysis.alerts) == (0, ())


def test_the_edge_of_an_interval_is_not_urgent():
    analysis = run(line(38.9, 0, 60), urgent_c=39.1, rule="model_interval")
    assert analysis.forecast.upper_95_c.min() > 39.1
    assert [(alert.level, alert.basis) for alert in analysis.alerts] == [("warning", "forecast")]


def test_a_steep_climb_is_urgent_before_it_is_measured_so():
    warning, urgent = run(line(37, 0.05, 60)).alerts
    assert warning.start_seconds < urgent.start_seconds < urgent.reached_seconds
    assert urgent.measured_c < 39.5 <= urgent.forecast_c < urgent.upper_95_c
    assert urgent.peak_c == 40


def test_a_quiet_quarter_of_an_hour_separates_episodes():
    temperatures = line(37, 0, 90)
    temperatures[[10, 20, 60]] = 39.2
    spans = [(alert.start_seconds, alert.end_seconds) for alert in run(temperatures).alerts]
    assert spans == [(600, 1200), (3600, 3600)]


@pytest.mark.parametrize("step_s", [0.5, 20, 60, 300])
def test_the_sampling_rate_does_not_change_who_is_warned(step_s):
    hot, cool = (
        synthetic_recording(seed=1, overheats=overheats, step_seconds=step_s)
        for overheats in (True, False)
    )
    warning = run(hot.temperatures_c, seconds=hot.seconds).alerts[0]
    assert warning.reached_seconds - warning.start_seconds >= 900 - step_s
    assert run(cool.temperatures_c, seconds=cool.seconds).alerts == ()


@pytest.mark.parametrize(("method", "rule"), list(zip(METHODS, Rule, strict=True)))
def test_later_samples_change_nothing(method, rule):
    rng = np.random.default_rng(2)
    seconds = rng.choice([0.5, 10, 60, 170], 450).cumsum()
    seconds[400:] += 2000
    temperatures = 38.2 + 1.5 * np.sin(seconds / 2500) + rng.normal(0, 0.03, 450)
    temperatures += drink(seconds, at_minute=60, depth_c=4)
    temperatures[rng.choice(450, 20)] = rng.choice([np.nan, 0, 9999, 39.3], 20)
    whole = run(temperatures, seconds=seconds, method=method, rule=rule)
    assert len(whole.forecast.seconds) > 50

    for count in range(1, 450, 37):
        part = run(temperatures[:count], seconds=seconds[:count], method=method, rule=rule)
        made = whole.forecast.seconds <= seconds[count - 1] + 1200
        np.testing.assert_array_equal(part.kept, whole.kept[:count])
        np.testing.assert_array_equal(
            astuple(part.forecast), np.array(astuple(whole.forecast))[:, made]
        )
        begun = [alert for alert in whole.alerts if alert.start_seconds <= seconds[count - 1]]
        assert [astuple(a)[:-3] for a in part.alerts] == [astuple(a)[:-3] for a in begun]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seconds": [60, 0]}, "increasing"),
        ({"seconds": [0]}, "one time for each"),
        ({"method": "offline"}, "Unknown method"),
        ({"horizon_minutes": 45}, "horizon"),
        ({"rule": "never"}, "not a valid Rule"),
        ({"warning_c": 40}, "warning limit"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        run([37.0, 37.0], **options)
