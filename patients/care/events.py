"""Recording and removing events. The API, the admin and the review pages all call these."""

from datetime import date, datetime, timedelta

from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.db import transaction
from django.utils import timezone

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
    _propagate(event)
    return event


@transaction.atomic
def remove_event(event: Event, *, by: User | None = None, now: datetime | None = None) -> None:
    """Mark an event as recorded by mistake. It is kept, but no longer counts for anything."""
    lock_patients([event.patient_id])
    # If two people remove the same event, the first one's name stays on it.
    if Event.objects.filter(pk=event.pk).update(removed_by=by, removed_at=now or timezone.now()):
        _propagate(event)
    event.refresh_from_db()


def _propagate(event: Event) -> None:
    """Write the event to the change feed, and recompute the forecast if it depends on it."""
    feed.add("event", [event])
    if event.kind == Event.Kind.MEDICATION_CHANGE:
        changes.recompute({event.patient_id})
