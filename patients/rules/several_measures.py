"""The rule on a sitting whose pressure, pulse and saturation are alarming together.

A sitting is the readings that a patient took together. The rule flags a low or suddenly fallen
pressure with a fast pulse, enough points in total, or a raised pulse at or above the systolic.

The points come from the National Early Warning Score 2, or NEWS2 (Royal College of Physicians,
2017). The total is not a NEWS2 score, which has seven parts and was made for hospital wards.
"""

import math

from patients.limits import Limits
from patients.rules import wording
from patients.rules.rule import URGENT, WARNING, SittingRule
from patients.rules.sitting_situation import Concern, SittingSituation, usually
from patients.rules.sudden import has_fallen
from patients.rules.usual import USUAL_WITHIN

_MEASURES = ("systolic", "pulse", "spo2")
# Each band is its highest value and its points.
_Bands = tuple[tuple[float, int], ...]
_BANDS: dict[str, _Bands] = {
    "systolic": ((90, 3), (100, 2), (110, 1), (219, 0), (math.inf, 3)),
    "pulse": ((40, 3), (50, 1), (90, 0), (110, 1), (130, 2), (math.inf, 3)),
    "spo2": ((91, 3), (93, 2), (95, 1), (math.inf, 0)),
}
# NEWS2's second scale is for lung disease. It applies where the patient's limit is this or lower.
_SECOND_SCALE_LIMIT = 88
_SECOND_SCALE = ((83, 3), (85, 2), (87, 1), (math.inf, 0))
_LOW_MMHG, _FAST_BPM, _RAISED_BPM, _RAISED_ABOVE_USUAL_BPM = 100, 110, 100, 15


def points_of(measure: str, value: float, limits: Limits) -> int:
    """Return the NEWS2 points of one value."""
    bands = _BANDS[measure]
    if measure == "spo2":
        warning_limit, _ = limits.of_reading("spo2", "low").values()
        if warning_limit <= _SECOND_SCALE_LIMIT:
            bands = _SECOND_SCALE
    return next(points for highest, points in bands if round(value) <= highest)


def _judge(situation: SittingSituation) -> Concern | None:
    sitting, limits = situation.sitting, situation.patient.limits
    if not limits.several_measures_points:
        return None
    systolic, pulse = sitting.value("systolic"), sitting.value("pulse")
    severity = URGENT
    if 0 < systolic <= _LOW_MMHG and pulse > _FAST_BPM:
        why = "A low pressure with a fast pulse"
    elif pulse >= _RAISED_BPM and has_fallen(situation):
        why = "A sudden fall in pressure with a fast pulse"
    # A healthy pregnancy has a lower pressure and a faster pulse, and NEWS2 is not meant for it.
    elif not limits.pregnancy and _has_enough_points(situation):
        why = "Several measures are abnormal together"
    elif _has_pulse_above_pressure(situation):
        severity, why = WARNING, "A raised pulse that is at or above the systolic pressure"
    else:
        return None
    readings, usual = sitting.last_of(_MEASURES), situation.usual_of(_MEASURES)
    seen = f"{why}: {sitting.in_words(_MEASURES)} {wording.timed(readings[-1])}; {usually(usual)}."
    # Five points count as halfway from urgent to an emergency, and seven as an emergency.
    return Concern(severity, readings, seen, (_points(situation) - 3) / 4, usual)


def _has_enough_points(situation: SittingSituation) -> bool:
    """Return whether the sitting's points reach the care plan's limit."""
    sitting, limits = situation.sitting, situation.patient.limits
    taken = [name for name in _MEASURES if sitting.value(name)]
    # First add up the points without excusing usual values. Most sittings fall short even so, which
    # saves working out the usual levels.
    at_most = sum(points_of(name, sitting.value(name), limits) for name in taken)
    return limits.several_measures_points <= at_most and (
        limits.several_measures_points <= _points(situation)
    )


def _points(situation: SittingSituation) -> int:
    """Add up the sitting's points. A usual value within the patient's limits scores nothing."""
    limits, total = situation.patient.limits, 0
    for measure in _MEASURES:
        value = situation.sitting.value(measure)
        if not value:
            continue
        usual = situation.usual(measure)
        is_usual = usual is not None and abs(value - usual) <= USUAL_WITHIN[measure]
        always_scores = measure == "pulse" and value > _FAST_BPM
        if always_scores or not is_usual or limits.is_breached_by(measure, value):
            total += points_of(measure, value, limits)
    return total


def _has_pulse_above_pressure(situation: SittingSituation) -> bool:
    systolic, pulse = situation.sitting.value("systolic"), situation.sitting.value("pulse")
    if not (pulse >= _RAISED_BPM and 0 < systolic <= pulse):
        return False
    usual = situation.usual("pulse")
    return usual is not None and pulse - usual >= _RAISED_ABOVE_USUAL_BPM


RULE = SittingRule(
    kind="several_measures",
    measures=_MEASURES,
    judge=_judge,
    # Any value that scores a point has its sitting judged, since the rest of the sitting may have
    # arrived earlier. These are the bands worth 0 points, widened by 0.5 for rounding.
    watches=lambda limits: {"systolic": (110.5, 219.5), "pulse": (50.5, 90.5), "spo2": (95.5, 101)},
    severity="warning, urgent",
    raised="Pressure, pulse and saturation are [alarming together](#sittings)",
    advice={
        WARNING: "Ask today about fever, bleeding, fluids and dizziness, and have it repeated",
        URGENT: "Call now. With faintness, confusion, chest pain, breathlessness, bleeding or "
        "fever, send emergency care; without, have them seen today",
    },
)
