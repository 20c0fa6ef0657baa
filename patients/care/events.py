"""This module records and removes events, for the API, the admin and the review pages.

An event is a medication change, an admission, a contact or a note. Its `look_again_on` keeps the
patient off the "due list", of patients who need a decision on their treatment, until that day.
"""

from datetime import date, datetime, timedelta

from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.db import transaction
from django.utils import timezone

from patients import changes, feed
from patients.ingest import EARLIEST_YEAR
from patients.models import Event, Patient
from patients.models.locking import lock_owners
from patients.models.people import lock_patients

PLANNED_WITHIN = timedelta(365)
# A slip in the year must not keep a patient off the due list for good.
LOOK_AGAIN_WITHIN = timedelta(183)


@transaction.atomic
def record_event(
    patient: Patient,
    *,
    kind: str,
    day: date,
    text: str = "",
    by: User | None,
    now: datetime,
    minutes: int | None = None,
    look_again_on: date | None = None,
    drug: str = "",
    dose: str = "",
) -> Event:
    """Store an event, or raise ValidationError. A medication change redoes the forecast.

    `drug` and `dose` are for `patients.care.medications`, which checks them against the list.
    """
    lock_patients([patient.pk])
    event = Event(
        patient=patient,
        kind=kind,
        day=day,
        text=text.strip(),
        minutes=minutes,
        look_again_on=look_again_on,
        drug=drug,
        dose=dose,
        by=by,
        recorded_at=now,
    )
    event.full_clean(exclude=["by"])
    _check(event, today=patient.local_day(now))
    event.save()
    _propagate(event)
    return event


def record_no_change(
    patient: Patient, *, look_again_on: date, by: User | None, now: datetime
) -> Event:
    """Record that the treatment stays as it is, which takes the patient off the due list."""
    return record_event(
        patient,
        kind=Event.Kind.NOTE,
        day=patient.local_day(now),
        text="No change.",
        look_again_on=look_again_on,
        by=by,
        now=now,
    )


@transaction.atomic
def remove_event(event: Event, *, by: User | None = None, now: datetime | None = None) -> None:
    """Mark an event as recorded by mistake. It is kept, but no longer counts for anything."""
    lock_owners(Event.with_removed.filter(pk=event.pk))
    # If two people remove the same event, the first one's name stays on it.
    not_yet_removed = Event.objects.filter(pk=event.pk)
    is_first = not_yet_removed.update(removed_by=by, removed_at=now or timezone.now())
    event.refresh_from_db()
    if is_first:
        _propagate(event)


def _check(event: Event, *, today: date) -> None:
    if not date(EARLIEST_YEAR, 1, 1) <= event.day <= today + PLANNED_WITHIN:
        raise ValidationError({"day": f"Must lie between {EARLIEST_YEAR} and a year from today."})
    if event.kind == Event.Kind.NOTE and not event.text and not event.look_again_on:
        raise ValidationError({"text": "A note needs a text."})
    if event.minutes and event.kind != Event.Kind.CONTACT:
        raise ValidationError({"minutes": "Only a contact has minutes."})
    # The clinician's date may be a day ahead of the patient's.
    if event.minutes and event.day > today + timedelta(1):
        raise ValidationError({"minutes": "A contact that is only planned has no minutes yet."})
    if event.look_again_on and not today < event.look_again_on <= today + LOOK_AGAIN_WITHIN:
        raise ValidationError({"look_again_on": "Must lie after today, and within six months."})


def _propagate(event: Event) -> None:
    """Write the event to the change feed, and recompute the forecast if it depends on it."""
    feed.add("event", [event])
    if event.kind == Event.Kind.MEDICATION_CHANGE:
        changes.recompute({event.patient_id})
