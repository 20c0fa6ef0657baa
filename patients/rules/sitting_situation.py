"""What a rule on sittings is given, and what it answers.

A sitting is a measurement with its repeats, and with whatever else was measured alongside. It is
judged by its last value of each measure, so a normal repeat counts.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from functools import cached_property

from patients.limits import Limits
from patients.measures import MEASURES, PRESSURES, TABLE
from patients.rules import wording
from patients.rules.evidence import EvidenceReading, moment_of, value_of
from patients.rules.symptom_words import SymptomLists
from patients.rules.usual import DailyMeans, usual_level

# A longer pause between two readings ends a sitting.
SITTING = timedelta(minutes=30)
# Without this, a device that measures all day would make one sitting of it.
LONGEST_SITTING = timedelta(hours=1)
# A second source may drop a reading's seconds, or round them.
SAME_MOMENT = timedelta(minutes=1)


@dataclass(frozen=True)
class Sitting:
    """A Sitting is the readings that a patient took together, oldest first."""

    readings: Sequence[EvidenceReading]

    @cached_property
    def start(self) -> datetime:
        return moment_of(self.readings[0])

    @cached_property
    def end(self) -> datetime:
        return moment_of(self.readings[-1])

    @cached_property
    def last(self) -> dict[str, EvidenceReading]:
        """Return, for each measure that was taken, the last reading that has it."""
        return {name: each for each in self.readings for name in MEASURES if each.get(name)}

    def value(self, measure: str) -> float:
        """Return the last value of a measure, or 0 if it was not taken."""
        return value_of(self.last[measure], measure) if measure in self.last else 0

    def last_of(self, measures: Iterable[str]) -> list[EvidenceReading]:
        """Return the readings that give the last values of these measures, oldest first."""
        ids = {self.last[name]["id"] for name in measures if name in self.last}
        return [each for each in self.readings if each["id"] in ids]

    def in_words(self, measures: Sequence[str]) -> str:
        """Return the last values of these measures, such as "93/58 mmHg, pulse 126 bpm"."""
        groups = [PRESSURES if name == "systolic" else (name,) for name in measures]
        taken = (group for group in groups if group[0] in self.last)
        return ", ".join(wording.values(self.last[group[0]], group) for group in taken)


def sittings_of(readings: Iterable[EvidenceReading]) -> list[Sitting]:
    """Group readings, which are oldest first, into sittings."""
    groups: list[list[EvidenceReading]] = []
    start = previous = None
    for reading in readings:
        at = moment_of(reading)
        if not (start and previous) or at - previous > SITTING or at - start > LONGEST_SITTING:
            groups.append([])
            start = at
        groups[-1].append(reading)
        previous = at
    return [Sitting(group) for group in groups]


def is_duplicate(reading: EvidenceReading, known: EvidenceReading, measures: Iterable[str]) -> bool:
    """Return whether `known` has all of a reading's values of these measures, at the same time."""
    values = ((value_of(reading, name), value_of(known, name)) for name in measures)
    is_same_time = abs(moment_of(reading) - moment_of(known)) < SAME_MOMENT
    return is_same_time and all(round(own) == round(other) for own, other in values if own)


@dataclass(frozen=True)
class PatientContext:
    """PatientContext is what the rules on sittings know about a patient, beside their readings."""

    limits: Limits
    daily_means: Mapping[str, DailyMeans] = field(default_factory=dict)
    symptoms: SymptomLists = field(default_factory=SymptomLists)
    high_mean_known_until: date | None = None
    """Up to this day, a clinician knew of a mean pressure that was far over the limit."""


@dataclass(frozen=True)
class SittingSituation:
    """A SittingSituation is one sitting under judgement, with what came before it."""

    sitting: Sitting
    earlier: Sequence[Sitting]
    """The sittings before it, oldest first, as far back as the rules look."""
    patient: PatientContext
    held_usual: Mapping[str, float] = field(default_factory=dict)
    """The usual levels that the rule's live flag was raised with."""

    def usual(self, measure: str) -> float | None:
        """Return the patient's usual level before the day of the sitting."""
        if measure in self.held_usual:
            return self.held_usual[measure]
        series = self.patient.daily_means.get(measure)
        return usual_level(series.before(self.sitting.start.date())) if series else None

    def usual_of(self, measures: Iterable[str]) -> dict[str, float]:
        """Return the usual levels of those of these measures that were taken and have one."""
        levels = {name: self.usual(name) for name in measures if name in self.sitting.last}
        return {name: level for name, level in levels.items() if level is not None}


@dataclass(frozen=True)
class Concern:
    """A Concern is a rule's verdict that a sitting should be on a flag."""

    severity: str
    readings: Sequence[EvidenceReading]
    """The readings that show it, oldest first."""
    seen: str
    """A sentence on what was seen and what is usual."""
    danger: float
    """Its place on the scale of `Finding.danger`."""
    usual: Mapping[str, float] = field(default_factory=dict)
    """The usual levels that it rests on."""


def usually(usual: Mapping[str, float]) -> str:
    """Return words such as "usually 132 systolic, pulse 70 bpm"."""
    if not usual:
        return "no usual level is known yet"
    parts = (
        f"{level:.0f} {name}"
        if name in PRESSURES
        else f"{TABLE[name].label.lower()} {wording.amount(round(level), name)}"
        for name, level in usual.items()
    )
    return f"usually {', '.join(parts)}"
