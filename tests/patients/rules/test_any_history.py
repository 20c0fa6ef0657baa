"""One patient's odd data must not stop the night for the others in their chunk."""

import json
import random
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from patients.limits import Limits
from patients.measures import MEASURES, TABLE
from patients.rules import judge_days
from patients.rules.rule import Finding
from patients.rules.situation import Outlook, Situation, Trend
from patients.rules.strays import Weighing, find_strays

AS_OF = date(2026, 3, 15)
EVERY_RULE_ON = Limits(90, 135, 85, 180, 120, 50, 100, 60, 90, 10, 2, 5, high_hours_apart=4)


def any_trend(chance, measure):
    lowest, highest = TABLE[measure].possible
    level, share = chance.uniform(lowest, highest / 2), chance.choice([0, 0.02, 0.2, 0.9])
    days = [level + chance.gauss(0, 9) if chance.random() < share else np.nan for _ in range(104)]
    ages = np.flatnonzero(np.isfinite(days[::-1])).tolist()
    last = AS_OF - timedelta(ages[0]) if ages else None
    outlook = chance.choice([None, Outlook(8, level, 4)])
    return Trend(np.array(days), last, outlook, failed=chance.random() < 0.1)


def any_reading(chance, age):
    values = {name: chance.choice([None, 150.0]) for name in MEASURES}
    return values | {
        "measured_at": f"{AS_OF - timedelta(age)}T08:00Z",
        "irregular": chance.random() < 0.5,
        "note": "",
    }


def test_every_rule_answers_and_what_it_finds_can_be_stored():
    chance, live, kinds = random.Random(1), {}, set()
    for _ in range(600):
        trends = {name: any_trend(chance, name) for name in MEASURES if chance.random() < 0.7}
        readings = [any_reading(chance, age) for age in range(chance.randrange(5), 0, -1)]
        situation = Situation(trends, EVERY_RULE_ON, AS_OF, live, live, AS_OF, readings=readings)
        found = [each for each in judge_days(situation).values() if isinstance(each, Finding)]
        live = {each.kind: each.evidence for each in found}
        kinds |= set(live)
        json.dumps([[each.evidence, each.excess, each.danger] for each in found], allow_nan=False)
    assert {"sustained_high", "weight_gain", "silent", "irregular_beat", "pulse_mean"} <= kinds


@pytest.mark.parametrize(
    ("kilograms", "strays"),
    [
        ([82, 82, 76, 82], {2}),
        ([80] * 6 + [85, 85, 79, 85], {8}),
        ([82, 82, 68, 68, 82], {2, 3}),
        ([90] * 5 + [80] * 3 + [90], set()),
        ([80, 80, 85.5], set()),
        ([80, 80, 95], {2}),
        ([80, 80, 95, 95], set()),
        ([24, 82, 82, 82, 24, 24], {0, 4, 5}),
    ],
)
def test_a_stray_is_far_from_its_neighbours_and_does_not_last(kilograms, strays):
    assert find_strays([Weighing(day, day, kg) for day, kg in enumerate(kilograms)]) == strays


def test_judging_the_same_night_again_closes_nothing_that_it_raised():
    chance = random.Random(2)
    for _ in range(1500):
        level, share = chance.uniform(100, 130), chance.uniform(0.15, 0.9)
        means = np.repeat([level, level + chance.uniform(-25, 20)], [90, 14])
        days = np.array([each if chance.random() < share else np.nan for each in means])
        trend = Trend(days, AS_OF, Outlook(8, chance.uniform(*sorted(means[[0, -1]])), 4))
        first = Situation({"systolic": trend}, EVERY_RULE_ON, AS_OF, enrolled=AS_OF)
        raised = findings(first)
        assert findings(replace(first, live=raised, evidence=raised)).keys() == raised.keys()


def findings(situation):
    verdicts = judge_days(situation)
    return {kind: each.evidence for kind, each in verdicts.items() if isinstance(each, Finding)}
