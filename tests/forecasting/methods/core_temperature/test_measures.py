"""The four measures on drawn cases: a character is five minutes, and `|` ends a recording."""

import numpy as np
import pytest

from forecasting.methods.core_temperature.measures import Events, measure
from forecasting.methods.core_temperature.replay import Replay
from forecasting.methods.core_temperature.sprt_fit import cost
from forecasting.methods.core_temperature.trace import Band, Trace
from tests.forecasting.methods.core_temperature.signals import line, times

EVENT = "..........####......|"


def events_of(drawing):
    measured = np.array([{".": 38.0, "#": 39.2, "|": np.nan}[point] for point in drawing])
    return Events.find(measured, 39.0, scored=np.isfinite(measured))


def measures_of(truth, alerts):
    return measure(events_of(truth), np.array([point == "#" for point in alerts]), 20)


@pytest.mark.parametrize(
    ("drawing", "spans"),
    [
        ("..##..##..|", []),
        (".###..#...#|", [(1, 7)]),
        (".###...###|", [(1, 4), (7, 10)]),
        (".###|###.|", [(1, 4), (5, 8)]),
    ],
)
def test_events_take_fifteen_minutes_to_begin_and_to_end(drawing, spans):
    events = events_of(drawing)
    assert list(zip(events.onsets, events.ends, strict=True)) == spans


@pytest.mark.parametrize(
    ("alerts", "sensitivity", "specificity", "horizon", "switches"),
    [
        ("..........####......|", 1, 1, 20, 0),
        ("............####....|", 2 / 4, 1, 10, 0),
        ("........######......|", 1, 1, 30, 0),
        ("..############......|", 1, 8 / 10, 50, 1),
        ("....................|", 0, 1, 0, 0),
        ("..........#.##......|", 3 / 4, 1, 20, 2),
        (".......#..####......|", 1, 1, 20, 2),
        ("........####....##..|", 4 / 6, 12 / 14, 30, 3),
    ],
    ids=["exact", "late", "early", "too early", "missed", "drop-out", "flicker", "ends early"],
)
def test_measures_of_one_event(alerts, sensitivity, specificity, horizon, switches):
    found = measures_of(EVENT, alerts)
    assert (found.sensitivity, found.specificity) == pytest.approx((sensitivity, specificity))
    assert (found.horizons_minutes.tolist(), found.switches) == ([horizon], switches)


def test_a_false_alert_is_two_switches_as_in_figure_1d():
    found = measures_of("..........|", "...##.....|")
    assert (found.specificity, found.switches, len(found.horizons_minutes)) == (0.8, 2, 0)
    assert np.isnan(found.sensitivity)


def test_an_alert_in_one_recording_is_not_early_for_the_next():
    found = measures_of("....|.###|", "...#|.###|")
    assert (found.specificity, found.horizons_minutes.tolist()) == (0.8, [20])


def test_the_cost_is_equation_a1():
    # The event begins at minute 50 and its alert at minute 40.
    found = measures_of(EVENT, "........####....##..|")
    expected = 10 * (1 - 4 / 6) + (1 - 12 / 14) + abs((50 - 30 - 40) / (50 - 30)) + 3 / 2
    assert cost(events_of(EVENT), found, 20) == pytest.approx(expected)


def test_a_replay_puts_each_forecast_at_the_time_it_is_for():
    values = line(37, 0.01, 40)
    perfect = Band(values + 0.2, values, values + 0.4)
    replay = Replay.of([Trace(times(values), values, np.zeros(41))], [perfect], 20)
    assert np.isnan(replay.evidence.value_c[:4]).all()
    assert replay.evidence.value_c[4:-1, 0] == pytest.approx(replay.measured_c[4:-1])
