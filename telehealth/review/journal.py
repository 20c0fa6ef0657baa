"""One timeline of a patient's flags, events and changes."""

import re
from collections.abc import Sequence
from datetime import date, datetime
from typing import NamedTuple

from django.utils import timezone

from forecasting.timeline import Entry
from patients.care import history
from patients.models import Event, Flag, FlagEvent, Patient
from patients.rules.wording import dated


class Line(NamedTuple):
    day: date
    at: datetime
    title: str
    text: str
    by: str
    flag: Flag | None = None
    event: Event | None = None

    @property
    def has_time(self) -> bool:
        """An event that was recorded on another day has only its date."""
        return timezone.localdate(self.at) == self.day


def journal(patient: Patient, events: Sequence[Entry], most: int) -> list[Line]:
    """Return the newest `most` lines, newest first."""
    steps = FlagEvent.objects.filter(flag__patient=patient).select_related("flag", "by")
    lines = [
        *map(of_step, steps.order_by("-at", "-pk")[:most]),
        *map(_of_event, events),
        *(
            _line(each.at, "Record", history.sentence(each), each.by)
            for each in history.patient_history(patient)[:most]
        ),
    ]
    return sorted(lines, key=lambda line: (line.day, line.at), reverse=True)[:most]


def _line(at: datetime, title: str, text: str, by: object) -> Line:
    return Line(timezone.localdate(at), at, title, text, str(by or ""))


def of_step(step: FlagEvent) -> Line:
    flag = step.flag
    title = f"{flag.get_kind_display().capitalize()} {step.get_action_display().lower()}"
    if step.action == FlagEvent.Action.RESOLVED and flag.outcome:
        title += f": {flag.get_outcome_display().lower()}"
    note = step.note
    if step.action == FlagEvent.Action.SNOOZED:
        note = re.sub(r"(?<=^Until )\S+(?=\.)", _on_the_sites_clock, note)
    return _line(step.at, title, note, step.by)._replace(flag=flag)


def _on_the_sites_clock(iso: re.Match[str]) -> str:
    at = timezone.localtime(datetime.fromisoformat(iso[0]))
    return f"{dated(at)}, {at:%H:%M}"


def _of_event(entry: Entry) -> Line:
    event = entry.event
    text = f"{event.text}\nResponse: {entry.response_text}" if entry.response_text else event.text
    line = _line(event.recorded_at, event.get_kind_display(), text.strip(), event.by)
    return line._replace(day=event.day, event=event)
