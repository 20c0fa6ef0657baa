"""The end of a recording gives the alerts that the whole gives, wherever it is cut."""

import numpy as np
import pytest

from forecasting.methods.beats import rhythm
from forecasting.methods.core_temperature.analysis import analyse, memory_seconds
from forecasting.methods.core_temperature.episodes import QUIET_S
from forecasting.methods.core_temperature.forecasters import METHODS
from forecasting.methods.core_temperature.model import built_in_model
from forecasting.methods.core_temperature.rules import Rule
from forecasting.methods.core_temperature.synthetic import synthetic_shift
from forecasting.methods.tails import alerts_in_tail


def compare_pieces(seconds, find, *, memory_s, quiet_s, pieces):
    """Returns how many alerts were found without reading the whole."""
    random, compared = np.random.default_rng(0), 0
    for end in random.integers(len(seconds) // 2, len(seconds), pieces):
        changed_from = seconds[end - random.integers(1, 100)]
        whole, _ = find(slice(end))
        tail = alerts_in_tail(
            lambda since, end=end: find(slice(np.searchsorted(seconds, since), end)),
            changed_from=changed_from,
            memory_s=memory_s,
            quiet_s=quiet_s,
        )
        if tail is not None:
            left_out = len(whole) - len(tail)
            assert tail == list(whole[left_out:])
            assert all(each.end_seconds < changed_from - quiet_s for each in whole[:left_out])
            compared += len(tail)
    return compared


@pytest.mark.parametrize(
    ("method", "rule", "step_s"), list(zip(METHODS, Rule, [7, 60, 300, 120, 15], strict=True))
)
def test_heat(method, rule, step_s):
    shift, _ = synthetic_shift(seed=step_s, is_light=False, minutes=2400, step_seconds=step_s)
    # Every few hours, the sensor is silent for some minutes or for a long gap.
    seconds = shift.seconds
    measured = np.where(
        seconds % 11_000 < seconds // 11_000 % 4 * 500, np.nan, shift.temperatures_c
    )
    model = built_in_model()

    def find(part):
        found = analyse(
            seconds[part], measured[part], model, method=method, rule=rule, warning_c=38.7
        )
        return found.alerts, found.clear_seconds

    memory_s = memory_seconds(model, method)
    assert compare_pieces(seconds, find, memory_s=memory_s, quiet_s=QUIET_S, pieces=20) >= 3


def test_a_warning_that_the_rule_has_held_for_hours_is_not_lost():
    seconds = 60.0 * np.arange(2000)
    measured = np.interp(seconds / 60, [1300, 1400, 1420], [37, 38.9, 38.7])
    model = built_in_model()

    def find(since):
        found = analyse(seconds[seconds >= since], measured[seconds >= since], model)
        return found.alerts, found.clear_seconds

    memory_s = memory_seconds(model, "damped")
    changed_from = seconds[-1] - 3 * 3600
    (alert,) = alerts_in_tail(find, changed_from=changed_from, memory_s=memory_s, quiet_s=QUIET_S)
    assert (alert,) == find(0)[0]
    assert alert.end_seconds - alert.start_seconds > 10 * 3600


def test_rhythms():
    random = np.random.default_rng(0)
    levels = random.choice([800, 330, 390, 1900, 3500], 500, p=[0.9, 0.03, 0.03, 0.03, 0.01])
    intervals = np.repeat(levels, random.integers(1, 200, 500)).astype(float)
    intervals *= random.normal(1, 0.05, len(intervals))
    seconds = np.cumsum(intervals + 400_000 * (random.random(len(intervals)) < 2e-4)) / 1000
    intervals[random.random(len(intervals)) < 0.02] = 0

    def find(part):
        features, limits = {"rr_ms": intervals[part]}, rhythm.RhythmLimits()
        return rhythm.find_rhythm_alerts(seconds[part], features, limits), seconds[part]

    lengths = {"memory_s": rhythm.MEMORY_S, "quiet_s": rhythm.QUIET_S}
    assert compare_pieces(seconds, find, **lengths, pieces=20) >= 10
