"""A patient's timeline: their flags, events, corrected readings and record changes in one list.

Every day and time in it is on the patient's own clock.
"""

import re
from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta
from itertools import groupby
from typing import NamedTuple

from django.utils import timezone

from forecasting.timeline import Entry
from patients.care import history
from patients.curation import telephone
from patients.models import Event, Flag, FlagEvent, Patient, Reading, ReadingChange
from patients.rules.wording import dated
from telehealth.review.clocks import patients_time

_READING_CHANGES: dict[str, str] = {
    Reading.State.EXCLUDED: "withdrawn",
    Reading.State.CORRECTED: "corrected",
    Reading.State.ACTIVE: "restored",
}
# One action of a steward's may change thousands of readings.
_MOST_READING_CHANGES = 2000
# A reading that was typed in more than this long after it was measured shows both times.
_TYPED_AT_ONCE = timedelta(minutes=5)


class Line(NamedTuple):
    """A Line is one entry of the timeline. `at` is in the patient's time zone."""

    day: date
    at: datetime
    title: str
    text: str
    by: str
    flag: Flag | None = None
    event: Event | None = None

    @property
    def has_time(self) -> bool:
        """An event that was recorded on another day than it happened has only its date."""
        return self.at.date() == self.day

    @property
    def time_text(self) -> str:
        return f"{dated(self.day)}, {self.at:%H:%M}" if self.has_time else dated(self.day)


def journal(patient: Patient, events: Sequence[Entry], most: int) -> list[Line]:
    """Return the newest `most` lines, newest first. Removed events are added to `events`."""
    steps = FlagEvent.objects.filter(flag__patient=patient).select_related("flag__patient", "by")
    removed = Event.with_removed.filter(patient=patient).exclude(removed_at=None)
    entries = [*events, *(Entry(event, None) for event in removed.select_related("by"))]
    readings = telephone.readings_of(patient, [entry.event for entry in entries])
    lines = [
        *(of_step(step) for step in steps.order_by("-at", "-pk")[:most]),
        *_of_reading_changes(patient),
        *(_of_event(patient, entry, readings.get(entry.event.pk)) for entry in entries),
        *(
            _line(patient, change.at, "Record", history.sentence(change), change.by)
            for change in history.patient_history(patient)[:most]
        ),
    ]
    return sorted(lines, key=lambda line: (line.day, line.at), reverse=True)[:most]


def of_step(step: FlagEvent) -> Line:
    """Return the line for one step in a flag's history."""
    flag, patient = step.flag, step.flag.patient
    title = f"{flag.get_kind_display().capitalize()} {step.get_action_display().lower()}"
    if step.action == FlagEvent.Action.RESOLVED and flag.outcome:
        title += f": {flag.get_outcome_display().lower()}"

    def on_patients_clock(iso_time: re.Match[str]) -> str:
        at = patient.local_time(datetime.fromisoformat(iso_time[2]))
        return f"{iso_time[1]}{dated(at)}, {at:%H:%M}"

    note = step.note
    if step.action == FlagEvent.Action.SNOOZED or note.startswith("Too late for snoozed. "):
        note = re.sub(r"(Until )(\S+)(?=\.)", on_patients_clock, note, count=1)
    return _line(patient, step.at, title, note, step.by)._replace(flag=flag)


def _line(patient: Patient, at: datetime, title: str, text: str, by: object) -> Line:
    local_time = patient.local_time(at)
    return Line(local_time.date(), local_time, title, text, str(by or ""))


def _of_event(patient: Patient, entry: Entry, reading: Reading | None) -> Line:
    """Return an event's line. One that tells of a reading is dated by when that was measured."""
    event, title = entry.event, entry.event.get_kind_display()
    texts = [event.text]
    if event.minutes:
        title += f", {event.minutes} min"
    if event.look_again_on:
        texts.append(f"Look again on {dated(event.look_again_on)}.")
    if event.day > patient.local_day(timezone.now()):
        title += " (planned)"
    elif entry.response_text and not event.removed_at:
        texts.append(f"Response: {entry.response_text}")
    if reading and event.recorded_at - reading.measured_at > _TYPED_AT_ONCE:
        texts.append(f"Typed in on {patients_time(event.recorded_at, patient)}.")
    at = reading.measured_at if reading else event.recorded_at
    line = _line(patient, at, title, "\n".join(texts).strip(), event.by)
    return line._replace(day=line.day if reading else event.day, event=event)


def _of_reading_changes(patient: Patient) -> Iterator[Line]:
    """Yield a line for each time that a person withdrew, corrected or restored readings."""
    changes = ReadingChange.objects.filter(
        reading__patient=patient, state__in=_READING_CHANGES, by_sender=False, by__isnull=False
    ).select_related("reading", "replaced_by", "by")
    newest = changes.order_by("-pk")[:_MOST_READING_CHANGES]
    for _, group in groupby(newest, key=lambda change: (change.at, change.state, change.reason)):
        change, *others = group
        verb = _READING_CHANGES[change.state]
        if others:
            title, text = f"{len(others) + 1} readings {verb}", change.reason
        else:
            measured = patients_time(change.reading.measured_at, patient)
            text = f"{telephone.values_in_words(change.reading)} of {measured}"
            if change.replaced_by:
                text += f" is now {telephone.values_in_words(change.replaced_by)}"
            title, text = f"Reading {verb}", f"{text}. {change.reason}"
        yield _line(patient, change.at, title, text, change.by)
