"""Recording and removing events. The API, the admin and the review pages all call these."""

from datetime import date, datetime, timedelta

from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.db import transaction

from patients import changes, feed
from patients.ingest import EARLIEST_YEAR
from patients.models import Event, Patient
from patients.models.people import lock_patients

PLANNED_WITHIN = timedelta(365)


@transaction.atomic
def record_event(
    patient: Patient, *, kind: str, day: date, text: str = "", by: User | None, now: datetime
) -> Event:
    """Store an event, or raise ValidationError. A medication change redoes the forecast."""
    lock_patients([patient.pk])
    event = Event(patient=patient, kind=kind, day=day, text=text.strip(), by=by, recorded_at=now)
    event.full_clean(exclude=["by"])
    if not date(EARLIEST_YEAR, 1, 1) <= event.day <= patient.local_day(now) + PLANNED_WITHIN:
        raise ValidationError({"day": f"Must lie between {EARLIEST_YEAR} and a year from today."})
    if kind == Event.Kind.NOTE and not event.text:
        raise ValidationError({"text": "A note needs a text."})
    event.save()
    _follow(event)
    return event


@transaction.atomic
def remove_event(event: Event) -> None:
    """Delete an event that was recorded by mistake."""
    _follow(event)
    event.delete()


def _follow(event: Event) -> None:
    feed.add("event", [event])
    if event.kind == Event.Kind.MEDICATION_CHANGE:
        changes.recompute({event.patient_id})
