"""The rule on a symptom in a patient's note. It is a safety net, and it will miss things."""

from patients.measures import MEASURES
from patients.rules import wording
from patients.rules.evidence import EvidenceReading
from patients.rules.notes import symptoms_in
from patients.rules.rule import URGENT, WARNING, SittingRule
from patients.rules.sitting_situation import Concern, SittingSituation

_MOST_NAMED = 4
# Danger orders the worklist: 0 is where a reading becomes urgent, and 1 is an emergency.
_DANGER = {URGENT: 1.0, WARNING: -0.5}
_SHOWN_BESIDE = [name for name in MEASURES if name != "diastolic"]


def _judge(situation: SittingSituation) -> Concern | None:
    """Judge every note of the sitting: a normal repeat does not take a symptom back."""
    sitting, lists = situation.sitting, situation.patient.symptoms
    urgent_phrases = lists.urgent
    if situation.patient.limits.has_pregnancy_limits:
        urgent_phrases += f"\n{lists.urgent_in_pregnancy}"

    readings: list[EvidenceReading] = []
    urgent: list[str] = []
    lesser: list[str] = []
    for reading in (each for each in sitting.readings if each["note"]):
        own_urgent = symptoms_in(reading["note"], urgent_phrases)
        own_lesser = symptoms_in(reading["note"], lists.warning)
        if own_urgent or own_lesser:
            readings.append(reading)
            urgent += own_urgent
            lesser += own_lesser
    if not readings:
        return None

    found = list(dict.fromkeys([*urgent, *lesser]))
    # "Short of breath" need not be named beside "short of breath at rest".
    named = [each for each in found if not _is_part_of_another(each, found)]
    quoted = ", ".join(f"“{each}”" for each in named[:_MOST_NAMED])
    measured = sitting.in_words(_SHOWN_BESIDE)
    beside = f"beside {measured}" if measured else "with no reading"
    severity = URGENT if urgent else WARNING
    seen = f"A note {wording.timed(readings[-1])} mentions {quoted}, {beside}."
    return Concern(severity, readings, seen, _DANGER[severity])


def _is_part_of_another(phrase: str, phrases: list[str]) -> bool:
    return any(phrase in other and other != phrase for other in phrases)


RULE = SittingRule(
    kind="symptom",
    judge=_judge,
    watches=lambda limits: {},
    reads_notes=True,
    severity="warning, urgent",
    raised="A note names a [listed symptom](#symptoms)",
    worse="Another such note",
    advice={
        WARNING: "Ask about it today",
        URGENT: "Call now, and send emergency care if it is so or if nobody answers",
    },
)
