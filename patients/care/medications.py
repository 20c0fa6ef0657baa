"""This module keeps the list of what a patient takes. It records doses, and suggests none.

Each start, change or stop of a drug is a `medication_change` event that names the drug. The list
on any day is worked out from those events, so removing a mistaken one puts the list right.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import date, datetime

from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.db import transaction

from patients.care.events import record_event
from patients.models import Event, Patient
from patients.models.people import lock_patients


@dataclass(frozen=True)
class Medication:
    """A Medication is one drug at the dose that a patient has taken since some day."""

    name: str
    dose: str | None
    """None once the drug was stopped."""
    since: date
    event: Event

    @classmethod
    def of(cls, event: Event) -> "Medication":
        return cls(event.drug, event.dose or None, event.day, event)

    def __str__(self) -> str:
        return f"{self.name} {self.dose or 'stopped'}"


def medication_histories(patients: Collection[int]) -> dict[int, list[Medication]]:
    """Return each patient's starts, changes and stops, oldest first, planned ones included."""
    events = Event.objects.filter(patient__in=patients).exclude(drug="").defer("stored_response")
    histories = defaultdict(list)
    for event in events.order_by("day", "pk"):
        histories[event.patient_id].append(Medication.of(event))
    return histories


def medication_history(patient: Patient) -> list[Medication]:
    """Return the patient's starts, changes and stops, oldest first."""
    return medication_histories([patient.pk])[patient.pk]


def taken_on(day: date, history: Iterable[Medication]) -> list[Medication]:
    """Return what was being taken at the end of this day, in order of name."""
    latest = {_key(entry.name): entry for entry in history if entry.since <= day}
    return [latest[key] for key in sorted(latest) if latest[key].dose]


@transaction.atomic
def change_medication(
    patient: Patient, *, name: str, dose: str | None, day: date, by: User | None, now: datetime
) -> Medication:
    """Start a drug, change its dose, or stop it if `dose` is None.

    Raise ValidationError if that changes nothing, since every entry counts as a change of
    treatment for the forecast and the due list.
    """
    lock_patients([patient.pk])
    name = _tidy(name)
    if not name:
        raise ValidationError({"name": "Name the drug."})
    if dose is not None and not dose.strip():
        raise ValidationError({"dose": "Give a dose, or null to stop the drug."})
    dose = dose and _tidy(dose)

    same_drug = [entry for entry in medication_history(patient) if _key(entry.name) == _key(name)]
    taken = taken_on(day, same_drug)
    if dose is None and not taken:
        raise ValidationError(
            {"name": f"{name} is not being taken on {day}, so cannot be stopped."}
        )
    if dose and taken and _key(taken[0].dose or "") == _key(dose):
        raise ValidationError({"dose": f"{taken[0]} is already taken, since {taken[0].since}."})
    if same_drug:
        # A drug keeps one spelling through its history.
        name = same_drug[0].name

    try:
        event = record_event(
            patient,
            kind=Event.Kind.MEDICATION_CHANGE,
            day=day,
            text=f"{name} {dose or 'stopped'}",
            drug=name,
            dose=dose or "",
            by=by,
            now=now,
        )
    except ValidationError as error:
        # The text only repeats the name and the dose, and callers know the drug as `name`.
        problems = {field: said for field, said in error.message_dict.items() if field != "text"}
        if "drug" in problems:
            problems["name"] = problems.pop("drug")
        raise ValidationError(problems) from None
    return Medication.of(event)


def _tidy(text: str) -> str:
    return " ".join(text.split())


def _key(text: str) -> str:
    """Return the form in which names and doses are compared: "5 mg" is the same as "5MG"."""
    return "".join(text.split()).casefold()
