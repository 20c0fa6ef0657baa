"""Readings that a clinician takes by telephone, and withdrawing or correcting a wrong reading.

A reading does not say who typed it, so each one taken by telephone also gets a contact event.
The two are stored with the same instant, by which `reading_of` finds one from the other.
"""

from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime
from typing import cast

from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.db import transaction

from patients import changes
from patients.care.events import record_event, remove_event
from patients.curation import corrections
from patients.curation.states import STANDING, ChangeReason, set_state
from patients.formats.rows import Refusal, Row
from patients.ingest import ingest
from patients.measures import MEASURES
from patients.models import Event, Patient, Reading
from patients.models.locking import lock_owners
from patients.rules import wording
from patients.rules.evidence import EvidenceReading

_EVENT_PREFIX = "Reading taken by telephone: "


class AlreadySetAsideError(ValidationError):
    """The reading no longer counts: somebody has withdrawn, corrected or moved it."""


@transaction.atomic
def take_reading(patient: Patient, row: Row, *, by: User, now: datetime) -> bool:
    """Store and flag a typed reading, or raise ValidationError. Return whether it was new."""

    def refuse(refusal: Refusal) -> None:
        raise ValidationError(f"Not stored: {refusal.reason}")

    source, entry = Reading.Source.ADMIN, Reading.Entry.TYPED
    report = ingest([row], source=source, entry=entry, now=now, on_refusal=refuse)
    measured_at = patient.placed(row.measured_at)
    if report.known:
        # The same reading is stored already. That is a repeat, unless it has been set aside.
        values = {name: getattr(row.values, name) for name in MEASURES}
        same = patient.readings.filter(measured_at=measured_at, **values)
        set_aside = same.exclude(state__in=STANDING)
        if not set_aside.exists():
            return False
        # It was withdrawn, and the clinician now says that it was right after all.
        set_state(set_aside, Reading.State.ACTIVE, ChangeReason(by, "Typed in again.", now))
    else:
        day = min(patient.local_day(measured_at), patient.local_day(now))
        text = _event_text(row)
        record_event(patient, kind=Event.Kind.CONTACT, day=day, text=text, by=by, now=now)
    changes.recompute({patient.pk})
    return True


@transaction.atomic
def withdraw_reading(reading: Reading, why: ChangeReason) -> None:
    """Set a reading aside and keep it. Its flag, the means and the forecast follow at once."""
    _lock_standing(reading)
    same = Reading.objects.filter(pk=reading.pk)
    changes.recompute(set_state(same, Reading.State.EXCLUDED, why))
    _remove_its_event(reading, why)
    reading.refresh_from_db()


@transaction.atomic
def correct_reading(reading: Reading, row: Row, why: ChangeReason) -> None:
    """Replace a reading with the right one, and keep the original."""
    _lock_standing(reading)
    corrections.correct(reading, row, why)
    if _remove_its_event(reading, why):
        patient = reading.patient
        day = patient.local_day(min(patient.placed(row.measured_at), why.now))
        text = _event_text(row)
        record_event(patient, kind=Event.Kind.CONTACT, day=day, text=text, by=why.by, now=why.now)


def readings_of(patient: Patient, events: Iterable[Event]) -> dict[int, Reading]:
    """Return the reading that each telephone event quotes, by the event's key."""
    telephoned = [event for event in events if is_about_a_reading(event)]
    if not telephoned:
        return {}
    instants = {event.recorded_at for event in telephoned}
    typed = defaultdict(list)
    for reading in patient.readings.filter(source=Reading.Source.ADMIN, received_at__in=instants):
        typed[reading.received_at].append(reading)
    found = {}
    for event in telephoned:
        candidates = typed[event.recorded_at]
        if len(candidates) > 1:
            # A coarse clock can give two readings one instant. Their values tell them apart.
            candidates = [each for each in candidates if _event_text(each) == event.text]
        if candidates:
            found[event.pk] = candidates[0]
    return found


def reading_of(event: Event) -> Reading | None:
    return readings_of(event.patient, [event]).get(event.pk)


def is_about_a_reading(event: Event) -> bool:
    return event.kind == Event.Kind.CONTACT and event.text.startswith(_EVENT_PREFIX)


def values_in_words(reading: Reading | Row) -> str:
    """Return the reading's values as text, such as "124/78 mmHg, pulse 61 bpm"."""
    values = {name: getattr(reading.values, name) for name in MEASURES}
    return wording.values(cast(EvidenceReading, values), MEASURES) or "a note with no reading"


def _event_text(reading: Reading | Row) -> str:
    return f"{_EVENT_PREFIX}{values_in_words(reading)}."


def _lock_standing(reading: Reading) -> None:
    """Lock the reading's patient, and raise AlreadySetAsideError if it no longer counts."""
    lock_owners(Reading.objects.filter(pk=reading.pk))
    reading.refresh_from_db()
    if reading.state not in STANDING:
        state = reading.get_state_display().lower()
        raise AlreadySetAsideError(f"That reading has already been set aside ({state}).")


def _remove_its_event(reading: Reading, why: ChangeReason) -> bool:
    """Remove the event that quotes the reading's values. Return whether there was one."""
    events = list(reading.patient.events.filter(recorded_at=reading.received_at))
    readings = readings_of(reading.patient, events)
    own = [event for event in events if readings.get(event.pk) == reading]
    for event in own:
        remove_event(event, by=why.by, now=why.now)
    return bool(own)
