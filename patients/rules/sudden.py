"""The rules on a sitting whose pressure, pulse or saturation is far from the patient's usual.

A sitting is the readings that a patient took together, and "usual" is their own 90-day median.
These rules are for values within the fixed limits: a value beyond those is flagged by another rule.
"""

import math
from collections.abc import Sequence
from datetime import timedelta
from statistics import median

from patients.measures import Side
from patients.rules import wording
from patients.rules.evidence import EvidenceReading
from patients.rules.rule import WARNING, SittingRule
from patients.rules.sitting_situation import Concern, SittingSituation, usually
from patients.rules.thresholds import WEEK_DAYS

FALLEN_BELOW_MMHG = 110
# At or below this pressure, a fall that is 5 mmHg smaller is enough.
_LOW_MMHG, _LESS_WHEN_LOW_MMHG = 100, 5
# A fall must also end this far below the last week's median.
_BELOW_LAST_WEEK_MMHG = 20
# So many measured days stand in for a week in which nothing was measured.
_DAYS_FOR_A_MISSING_WEEK = 3
# A pulse is fast if it is over the first in two sittings running, or reaches the second once.
_FAST_TWICE_BPM, _FAST_ONCE_BPM = 100, 120
_SLOW_BPM, _SLOW_BELOW_USUAL_BPM = 45, 20
_LOW_SPO2 = 94


def has_fallen(situation: SittingSituation) -> bool:
    """Return whether the systolic pressure is far below the usual level and the last week's."""
    systolic = situation.sitting.value("systolic")
    needed = situation.patient.limits.sudden_fall_mmhg
    if not (needed and 0 < systolic < FALLEN_BELOW_MMHG):
        return False
    usual = situation.usual("systolic")
    if systolic <= _LOW_MMHG:
        needed -= _LESS_WHEN_LOW_MMHG
    if usual is None or usual - systolic < needed:
        return False
    # Treatment that works lowers the pressure over weeks, and is no fall.
    return _last_weeks_systolic(situation, usual) - systolic >= _BELOW_LAST_WEEK_MMHG


def _last_weeks_systolic(situation: SittingSituation, usual: float) -> float:
    """Return the median of the week before the sitting, else of the last days, else `usual`."""
    series = situation.patient.daily_means.get("systolic")
    days = series.before(situation.sitting.start.date()).tolist() if series else []
    week = [mean for mean in days[-WEEK_DAYS:] if not math.isnan(mean)]
    latest = [mean for mean in days if not math.isnan(mean)][-_DAYS_FOR_A_MISSING_WEEK:]
    return float(median(week or latest or [usual]))


def _judge_fall(situation: SittingSituation) -> Concern | None:
    return _concern(situation, "systolic", "low") if has_fallen(situation) else None


def _judge_pulse(situation: SittingSituation) -> Concern | None:
    pulse, rise = situation.sitting.value("pulse"), situation.patient.limits.sudden_pulse_bpm
    if not (rise and pulse) or _SLOW_BPM < pulse <= _FAST_TWICE_BPM:
        return None
    usual = situation.usual("pulse")
    if pulse <= _SLOW_BPM:
        has_slowed = usual is not None and usual - pulse >= _SLOW_BELOW_USUAL_BPM
        return _concern(situation, "pulse", "low") if has_slowed else None
    if usual is not None and pulse - usual < rise:
        return None
    if pulse >= _FAST_ONCE_BPM:
        return _concern(situation, "pulse", "high")
    previous = next((each for each in reversed(situation.earlier) if each.value("pulse")), None)
    if usual is not None and previous and previous.value("pulse") > _FAST_TWICE_BPM:
        return _concern(situation, "pulse", "high", previous.last_of(["pulse"]))
    return None


def _judge_oxygen(situation: SittingSituation) -> Concern | None:
    spo2, drop = situation.sitting.value("spo2"), situation.patient.limits.sudden_spo2_points
    if not (drop and 0 < spo2 <= _LOW_SPO2):
        return None
    usual = situation.usual("spo2")
    return _concern(situation, "spo2", "low") if usual and usual - spo2 >= drop else None


def _concern(
    situation: SittingSituation, measure: str, side: Side, before: Sequence[EvidenceReading] = ()
) -> Concern | None:
    """Return the concern about the sitting's value, unless a fixed limit already flags that."""
    sitting, limits = situation.sitting, situation.patient.limits
    value, reading = sitting.value(measure), sitting.last[measure]
    if limits.is_breached_by(measure, value):
        return None
    usual = situation.usual_of([measure])
    seen = f"Measured {sitting.in_words([measure])} {wording.timed(reading)}"
    for each in before:
        seen += f", after {wording.values(each, [measure])} {wording.timed(each)}"
    danger = limits.danger(measure, side, value)
    return Concern(WARNING, [*before, reading], f"{seen}; {usually(usual)}.", danger, usual)


FALL = SittingRule(
    kind="sudden_fall",
    measures=("systolic",),
    judge=_judge_fall,
    watches=lambda limits: {"systolic": (FALLEN_BELOW_MMHG, math.inf)},
    raised="The systolic is under 110 and 40 below usual (35 if it is 100 or less). It must also "
    "be 20 below last week's",
    advice={WARNING: "Ask today about dizziness, falls, fever and bleeding, and review medication"},
    covered_by=("several_measures",),
)
PULSE = SittingRule(
    kind="sudden_pulse",
    measures=("pulse",),
    judge=_judge_pulse,
    watches=lambda limits: {"pulse": (_SLOW_BPM, _FAST_TWICE_BPM)},
    # Someone who measures weekly has two sittings in a row within this.
    looks_back=timedelta(days=14),
    raised="The pulse is 35 above usual, and either reaches 120 or is over 100 twice running. With "
    "no usual level, 120 is enough. Or it is 45 or less, and 20 below usual",
    advice={WARNING: "Ask today about palpitations, dizziness and fever, and consider an ECG"},
    covered_by=("several_measures",),
)
OXYGEN = SittingRule(
    kind="sudden_oxygen",
    measures=("spo2",),
    judge=_judge_oxygen,
    watches=lambda limits: {"spo2": (_LOW_SPO2, math.inf)},
    raised="The saturation is 94 or less, and 4 below usual",
    advice={WARNING: "Ask today about breathlessness, and have it measured again with warm hands"},
    covered_by=("several_measures",),
)
