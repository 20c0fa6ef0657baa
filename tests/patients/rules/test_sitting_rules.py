"""Where each rule on sittings begins to be concerned."""

from dataclasses import replace

import numpy as np
import pytest

from patients.rules import SITTING_RULES
from patients.rules.sitting_situation import PatientContext, SittingSituation, sittings_of
from patients.rules.usual import DailyMeans
from tests.patients.rules.judging import LIMITS, ago, reading


def concern(kind, *readings, history=None, limits=None):
    """Judge the last sitting. `history` has each measure's daily means, up to the day before."""
    means = {
        name: DailyMeans(ago(len(days)), np.array(days, dtype=float))
        for name, days in (history or {}).items()
    }
    *earlier, sitting = sittings_of(readings)
    patient = PatientContext(replace(LIMITS, **limits or {}), means)
    found = SITTING_RULES[kind].judge(SittingSituation(sitting, earlier, patient))
    return found and found.severity


@pytest.mark.parametrize(
    ("minutes", "sizes"),
    [([0, 30], [2]), ([0, 31], [1, 1]), ([0, 30, 60], [3]), ([0, 30, 60, 61], [3, 1])],
)
def test_a_sitting_ends_with_a_long_pause_or_after_an_hour(minutes, sizes):
    sittings = sittings_of(reading(minute=each) for each in minutes)
    assert [len(each.readings) for each in sittings] == sizes


@pytest.mark.parametrize(
    ("history", "systolic", "expected"),
    [
        ([149] * 8, 109, "warning"),
        ([148] * 8, 109, None),
        ([160] * 8, 110, None),
        ([135] * 8, 100, "warning"),
        ([134] * 8, 100, None),
        ([136] * 8, 101, None),
        ([160] * 7, 100, None),
        # Treatment has been lowering it.
        ([160] * 20 + [120] * 7, 100, "warning"),
        ([160] * 20 + [119] * 7, 100, None),
        ([160] * 20 + [119] * 3 + [None] * 7, 100, None),
        # The fixed limit has its own flag.
        ([160] * 8, 90, None),
    ],
)
def test_a_sudden_fall(history, systolic, expected):
    found = concern("sudden_fall", reading(systolic=systolic), history={"systolic": history})
    assert found == expected


@pytest.mark.parametrize(
    ("usual", "before", "pulse", "expected"),
    [
        (85, 80, 120, "warning"),
        (86, 80, 120, None),
        (60, 80, 119, None),
        (None, 80, 120, "warning"),
        (None, 110, 119, None),
        (60, 101, 101, "warning"),
        (60, 100, 101, None),
        (60, 101, 100, None),
        (65, 65, 45, "warning"),
        (64, 65, 45, None),
        (80, 80, 46, None),
        (None, 80, 45, None),
    ],
)
def test_a_sudden_change_of_pulse(usual, before, pulse, expected):
    readings = [reading(hour=6, pulse=before), reading(pulse=pulse)]
    assert concern("sudden_pulse", *readings, history={"pulse": [usual] * 8}) == expected


@pytest.mark.parametrize(
    ("usual", "spo2", "expected"),
    [(98, 94, "warning"), (97, 94, None), (100, 95, None), (None, 94, None)],
)
def test_a_sudden_fall_in_saturation(usual, spo2, expected):
    assert concern("sudden_oxygen", reading(spo2=spo2), history={"spo2": [usual] * 8}) == expected


@pytest.mark.parametrize(
    ("values", "usual", "expected"),
    [
        ({"systolic": 100, "pulse": 111}, {}, "urgent"),
        ({"systolic": 101, "pulse": 111}, {}, None),
        ({"systolic": 100, "pulse": 110}, {}, None),
        ({"pulse": 125}, {"pulse": 70}, None),
        ({"systolic": 105, "pulse": 100}, {"systolic": 150}, "urgent"),
        ({"systolic": 105, "pulse": 99}, {"systolic": 150}, None),
        # Five points, unless one of the values is usual for the patient.
        ({"systolic": 100, "pulse": 91, "spo2": 93}, {}, "urgent"),
        ({"systolic": 100, "pulse": 90, "spo2": 93}, {}, None),
        ({"systolic": 100, "pulse": 91, "spo2": 93}, {"systolic": 110}, None),
        ({"systolic": 100, "pulse": 91, "spo2": 93}, {"systolic": 111}, "urgent"),
        ({"systolic": 110, "pulse": 111, "spo2": 93}, {"pulse": 111}, "urgent"),
        ({"systolic": 100, "pulse": 110, "spo2": 93}, {"pulse": 110}, None),
        # The pulse has reached the pressure.
        ({"systolic": 100, "pulse": 100}, {"pulse": 85}, "warning"),
        ({"systolic": 100, "pulse": 100}, {"pulse": 86}, None),
        ({"systolic": 101, "pulse": 100}, {"pulse": 85}, None),
        ({"systolic": 99, "pulse": 99}, {"pulse": 70}, None),
    ],
)
def test_several_measures_together(values, usual, expected):
    history = {name: [level] * 8 for name, level in usual.items()}
    assert concern("several_measures", reading(**values), history=history) == expected


@pytest.mark.parametrize(
    ("first", "pregnancy", "expected"),
    [
        (reading(1, systolic=170), False, "warning"),
        (reading(1, systolic=169), False, None),
        (reading(1, minute=-1, systolic=170), False, None),
        (reading(minute=-1, systolic=170), False, "warning"),
        # The same reading from a second source confirms nothing.
        (reading(minute=-0.5, systolic=170), False, None),
        # A severe reading has its own flag.
        (reading(1, systolic=180), False, None),
        (reading(1, systolic=180), True, "urgent"),
        (reading(1, systolic=150), True, "urgent"),
        (reading(1, systolic=149), True, None),
    ],
)
def test_a_very_high_pressure_twice_in_a_day(first, pregnancy, expected):
    limits = {"pregnancy": True, "severe_systolic": 160} if pregnancy else {}
    assert concern("confirmed_high", first, reading(systolic=170), limits=limits) == expected
