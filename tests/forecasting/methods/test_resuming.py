"""A search that resumes from its checkpoint gives the alerts that the whole recording gives."""

import json
from dataclasses import asdict

import numpy as np
import pytest

from forecasting.methods.beats import rhythm
from forecasting.methods.core_temperature.analysis import Checkpoint, analyse, memory_seconds
from forecasting.methods.core_temperature.forecasters import METHODS
from forecasting.methods.core_temperature.model import built_in_model
from forecasting.methods.core_temperature.rules import Rule
from forecasting.methods.core_temperature.synthetic import synthetic_shift


def ends_of_pieces(seconds, pieces):
    cuts = np.random.default_rng(0).choice(np.arange(1, len(seconds)), pieces, replace=False)
    return [*np.sort(cuts), len(seconds)]


def through_json(value):
    return json.loads(json.dumps(asdict(value)))


def heat_in_pieces(seconds, measured, pieces, **settings):
    model, checkpoint, alerts = built_in_model(), Checkpoint(), {}
    memory_s = memory_seconds(model, settings.get("method", "damped"))
    for end in ends_of_pieces(seconds, pieces):
        part = slice(np.searchsorted(seconds, checkpoint.seconds - memory_s), end)
        found = analyse(seconds[part], measured[part], model, resume=checkpoint, **settings)
        alerts |= {(each.start_seconds, str(each.level)): each for each in found.alerts}
        checkpoint = Checkpoint.from_json(through_json(found.checkpoint))
    return set(alerts.values())


@pytest.mark.parametrize(
    ("method", "rule", "step_s"), list(zip(METHODS, Rule, [7, 60, 300, 120, 15], strict=True))
)
def test_heat(method, rule, step_s):
    shift, _ = synthetic_shift(seed=step_s, is_light=False, minutes=1500, step_seconds=step_s)
    seconds = shift.seconds
    is_silent = seconds % 11_000 < seconds // 11_000 % 4 * 500
    measured = np.where(is_silent, np.nan, shift.temperatures_c)
    settings = {"method": method, "rule": rule, "warning_c": 38.2, "urgent_c": 38.6}

    whole = analyse(seconds, measured, built_in_model(), **settings).alerts

    assert len(whole) >= 3
    assert heat_in_pieces(seconds, measured, 30, **settings) == set(whole)


def test_a_warning_that_only_the_rules_memory_holds_goes_on():
    seconds = 60.0 * np.arange(900)
    measured = np.interp(seconds / 60, [0, 100, 120], [37, 38.9, 38.7])
    (alert,) = heat_in_pieces(seconds, measured, 10)
    assert alert.end_seconds == seconds[-1]


def test_a_peak_in_a_lull_of_an_episode_and_the_first_crossing_are_kept():
    seconds = 60.0 * np.arange(200)
    measured = np.interp(seconds / 60, [0, 90, 100, 110, 125], [37, 39.3, 38.8, 38.8, 39.1])
    whole = analyse(seconds, measured, built_in_model(), rule="model").alerts
    assert heat_in_pieces(seconds, measured, 120, rule="model") == set(whole) != set()


def test_rhythms():
    random = np.random.default_rng(1)
    levels = random.choice([800, 330, 390, 1900, 3500], 300, p=[0.8, 0.06, 0.06, 0.06, 0.02])
    intervals = np.repeat(levels, random.integers(1, 200, 300)).astype(float)
    # Then a slow rate for hours, which is slowest at first.
    intervals = np.r_[intervals, [2400] * 50, [1700] * 5000]
    intervals *= random.normal(1, 0.03, len(intervals))
    seconds, limits = np.cumsum(intervals) / 1000, rhythm.RhythmLimits()

    alerts, latest, last_second = {}, {}, 0
    for end in ends_of_pieces(seconds, 150):
        part = slice(np.searchsorted(seconds, last_second - rhythm.MEMORY_S), end)
        found = rhythm.find_rhythm_alerts(seconds[part], {"rr_ms": intervals[part]}, limits)
        earlier = [rhythm.RhythmAlert.from_json(each) for each in latest.values()]
        for alert in rhythm.continue_alerts(earlier, found):
            alerts[alert.start_seconds, alert.rhythm] = alert
            latest[alert.rhythm] = through_json(alert)
        last_second = seconds[end - 1]

    whole = rhythm.find_rhythm_alerts(seconds, {"rr_ms": intervals}, limits)
    assert len(whole) > 10
    assert set(alerts.values()) == set(whole)
