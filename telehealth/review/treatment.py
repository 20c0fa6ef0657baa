"""This module gathers what a patient's page and their report say about their medication."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime

from forecasting.timeline import Entry
from patients.care.decisions import decisions_about
from patients.care.medications import Medication, taken_on
from patients.models import Event, Patient
from patients.rules.wording import dated


@dataclass(frozen=True)
class Treatment:
    """A Treatment is what one patient takes, has taken, and is planned to take."""

    taken: list[Medication]
    planned: list[Medication]
    history: list[tuple[str, str, str]]
    """Each start, change and stop, newest first: its day, its text and its event's key."""
    names: list[str]
    last_change: Entry | None
    look_again_on: date | None
    """The date that a clinician set, if it is still to come."""


def treatment_of(patient: Patient, newest_first: Sequence[Entry], *, now: datetime) -> Treatment:
    """Return the patient's treatment, given all their events."""
    today = patient.local_day(now)
    changes = [each for each in newest_first if each.event.kind == Event.Kind.MEDICATION_CHANGE]
    history = [Medication.of(each.event) for each in changes if each.event.drug]
    decisions = decisions_about(Patient.objects.filter(pk=patient.pk))[patient.pk]
    look_again_on = decisions.look_again_on
    return Treatment(
        taken=taken_on(today, reversed(history)),
        planned=[each for each in reversed(history) if each.since > today],
        history=[(dated(each.since), str(each), str(each.event.pk)) for each in history],
        names=sorted({each.name for each in history}),
        last_change=next((each for each in changes if each.event.day <= today), None),
        look_again_on=look_again_on if look_again_on and look_again_on > today else None,
    )
