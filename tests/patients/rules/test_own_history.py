"""The usual level, the points of a sitting, what is worse, and the night's short cut."""

import random
from datetime import date, timedelta

import numpy as np
import pytest

from patients.limits import Limits
from patients.rules import judge_days
from patients.rules.calm import calm_measures
from patients.rules.rule import Finding
from patients.rules.several_measures import points_of
from patients.rules.situation import Outlook, Situation, Trend
from patients.rules.sustained_high import has_worsened
from patients.rules.usual import DailyMeans, usual_level

AS_OF = date(2026, 3, 15)
LIMITS = Limits(90, 135, 85, 180, 120, 50, 100, rising_mmhg=10)


def findings(days_by_measure, live=None, **options):
    trends = {
        name: Trend(np.array([np.nan] * (Trend.DAYS - len(days)) + days), AS_OF)
        for name, days in days_by_measure.items()
    }
    verdicts = judge_days(Situation(trends, LIMITS, AS_OF, live or {}, live or {}), **options)
    return {kind: each for kind, each in verdicts.items() if isinstance(each, Finding)}


def test_the_usual_level_sees_neither_the_day_itself_nor_the_future():
    means = np.random.default_rng(0).normal(130, 10, 200)
    for day in (0, 7, 8, 120, 199, 230):
        changed = np.r_[means[:day], means[day:] + 50]
        series = (DailyMeans(AS_OF, each) for each in (means, changed))
        before, after = (usual_level(each.before(AS_OF + timedelta(day))) for each in series)
        expected = round(np.median(means[max(day - 90, 0) : day]), 2) if day >= 8 else None
        assert before == after == expected


def test_a_live_flag_keeps_its_usual_level_however_long_the_illness():
    raised = findings({"pulse": [62.0] * 60 + [88.0] * 5})["pulse_drift"]
    assert findings({"pulse": [88.0] * 104}) == {}
    months_later = findings({"pulse": [88.0] * 104}, {"pulse_drift": raised.evidence})
    assert "26 above this patient's usual 62" in months_later["pulse_drift"].reason


@pytest.mark.parametrize(
    ("measure", "points"),
    [
        ("systolic", {90: 3, 91: 2, 100: 2, 101: 1, 110: 1, 111: 0, 219: 0, 220: 3}),
        ("pulse", {40: 3, 41: 1, 50: 1, 51: 0, 90: 0, 91: 1, 110: 1, 111: 2, 130: 2, 131: 3}),
        ("spo2", {91: 3, 92: 2, 93: 2, 94: 1, 95: 1, 96: 0}),
    ],
)
def test_the_points_are_those_of_news2(measure, points):
    assert {value: points_of(measure, value, LIMITS) for value in points} == points


def test_a_low_limit_on_saturation_chooses_the_second_scale():
    limits = Limits(90, 135, 85, 180, 120, low_spo2=88, severe_low_spo2=84)
    assert [points_of("spo2", value, limits) for value in range(83, 89)] == [3, 2, 2, 1, 1, 0]


@pytest.mark.parametrize(
    ("measure", "was", "now", "pregnancy", "is_worse"),
    [
        ("systolic", 140, 149, False, False),
        ("systolic", 140, 150, False, True),
        ("systolic", 155, 160, False, True),
        ("systolic", 157, 161, False, False),
        ("systolic", 160, 166, False, False),
        ("diastolic", 87, 91, False, False),
        ("diastolic", 87, 92, False, True),
        ("systolic", 140, 146, True, True),
    ],
)
def test_a_reviewed_mean_is_worse_only_beyond_its_wandering(measure, was, now, pregnancy, is_worse):
    limits = Limits(90, 135, 85, 180, 120, pregnancy=pregnancy)
    limit = limits.high[measure]
    assert has_worsened({measure: now - limit}, {measure: was - limit}, limits) == is_worse


@pytest.mark.parametrize(("days_ago", "severity"), [(27, "info"), (28, "warning")])
def test_a_borderline_week_becomes_a_warning_after_four(days_ago, severity):
    live = {"sustained_high": {"borderline_since": str(AS_OF - timedelta(days_ago))}}
    found = findings({"systolic": [131.0] * 50 + [137.0] * 7}, live)
    assert found["sustained_high"].severity == severity


def test_passing_over_calm_measures_changes_no_finding():
    chance, everyone = random.Random(3), {}
    levels = {"systolic": (120, 14), "diastolic": (74, 8), "pulse": (70, 14), "spo2": (95, 2)}
    for key in range(500):
        everyone[key], share = {}, chance.choice([0.15, 0.3, 0.9])
        for name, (centre, spread) in levels.items():
            level, change = chance.gauss(centre, spread), chance.gauss(0, spread)
            onset = chance.randrange(85, Trend.DAYS)
            days = [
                level + change * (day >= onset) + chance.gauss(0, spread / 2) for day in range(104)
            ]
            days = [each if chance.random() < share else np.nan for each in days]
            everyone[key][name] = Trend(np.array(days), AS_OF, Outlook(8, level + change / 2, 3))
    calm = calm_measures(everyone, dict.fromkeys(everyone, LIMITS))
    kinds = set()
    for key, trends in everyone.items():
        situation = Situation(trends, LIMITS, AS_OF)
        in_full, quick = (
            [each for each in verdicts.values() if isinstance(each, Finding)]
            for verdicts in (judge_days(situation), judge_days(situation, calm=calm[key]))
        )
        assert quick == in_full
        kinds |= {each.kind for each in in_full}
    assert {"rising", "falling", "pulse_drift", "oxygen_drift", "pulse_mean"} <= kinds
    assert sum(map(len, calm.values())) > 500
