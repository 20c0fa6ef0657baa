"""Run the rules over a patient's sittings, and word what they find.

A sitting is the readings that a patient took together, and a concern is one rule's verdict that a
sitting should be flagged. All of a rule's concerns go on one flag.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from patients.rules import wording
from patients.rules.evidence import EvidenceReading, ReadingsEvidence, moment_of, value_of
from patients.rules.rule import SEVERITIES, URGENT, Finding, SittingRule
from patients.rules.single_readings import CALM_DAYS, finding_from, gravity
from patients.rules.sitting_situation import (
    Concern,
    PatientContext,
    Sitting,
    SittingSituation,
    is_duplicate,
)

# The measures that have fixed limits on a single reading.
_BREACHABLE = ("systolic", "diastolic", "pulse", "spo2")


@dataclass(frozen=True)
class JudgedSitting:
    """A JudgedSitting is a sitting with the concern of each rule that has one, by kind."""

    sitting: Sitting
    concerns: dict[str, Concern] = field(default_factory=dict)


def judge_sittings(
    rules: Iterable[SittingRule],
    sittings: Sequence[Sitting],
    patient: PatientContext,
    held_usual: Mapping[str, Mapping[str, float]],
    on_error: Callable[[str, Exception], None] | None = None,
) -> list[JudgedSitting]:
    """Judge each sitting, oldest first, in the light of those before it.

    `held_usual` has the usual levels that each live flag was raised with, by kind and measure.
    With `on_error`, a rule that fails is reported to that function and has no concern.
    """
    judged = [JudgedSitting(each) for each in sittings]
    for rule in rules:
        earlier: list[Sitting] = []
        for each in judged:
            if each.concerns.keys().isdisjoint(rule.covered_by):
                usual = held_usual.get(rule.kind, {})
                try:
                    concern = rule.judge(SittingSituation(each.sitting, earlier, patient, usual))
                except Exception as error:
                    if on_error is None:
                        raise
                    on_error(rule.kind, error)
                    break
                if concern:
                    each.concerns[rule.kind] = concern
            earlier.append(each.sitting)
    return judged


def evidence_readings(rule: SittingRule, concern: Concern) -> list[EvidenceReading]:
    """Return a concern's readings as its flag keeps them. The newest has the sentence."""
    readings: list[EvidenceReading] = [
        {
            **each,
            "level": concern.severity,
            "danger": round(concern.danger, 3),
            "excess": {name: 0 for name in rule.measures if value_of(each, name)},
        }
        for each in concern.readings
    ]
    readings[-1]["seen"] = concern.seen
    return readings


def is_known(rule: SittingRule, reading: EvidenceReading, known: Iterable[EvidenceReading]) -> bool:
    """Return whether one of `known` says all that this reading does, as a duplicate would."""
    same = (each for each in known if is_duplicate(reading, each, rule.measures))
    if rule.reads_notes:
        return any(each["note"].casefold() == reading["note"].casefold() for each in same)
    return any(True for _ in same)


def is_followed_by_calm_days(
    rule: SittingRule, place: int, judged: Sequence[JudgedSitting], patient: PatientContext
) -> bool:
    """Return whether two or more days were measured after an urgent sitting, and all were calm."""
    if judged[place].concerns[rule.kind].severity != URGENT:
        return False
    day, calm_days = judged[place].sitting.end.date(), set()
    for each in judged[place + 1 :]:
        sitting = each.sitting
        if sitting.start.date() <= day:
            continue
        taken = [name for name in _BREACHABLE if sitting.value(name)]
        if each.concerns or any(patient.limits.is_breached_by(n, sitting.value(n)) for n in taken):
            return False
        if set(taken).intersection(rule.measures or _BREACHABLE):
            calm_days.add(sitting.start.date())
    return len(calm_days) >= CALM_DAYS


def sitting_finding(rule: SittingRule, evidence: ReadingsEvidence) -> Finding:
    """Return the finding on the sittings in `evidence`: the gravest, the latest, and what to do."""
    readings = evidence["readings"]
    described = [each for each in readings if "seen" in each]
    worst, latest = max(reversed(described), key=gravity), described[-1]
    severity = SEVERITIES[gravity(worst)[0]]
    sentences = [worst["seen"]]
    if latest is not worst:
        sentences.append(f"Since then: {latest['seen']}")
    elif len(described) > 1:
        sentences.append(f"It was first seen {wording.timed(described[0])}.")
    if worst.get("calmed_by"):
        sentences.append("Calm days have followed.")
    sentences += [f"{rule.advice[severity]}.", *wording.remarks(readings)]
    return finding_from(rule, severity, sentences, evidence, moment_of(readings[-1]))
