"""The one-sheet report for a patient's doctor.

A sheet cannot hold everything. What matters most is printed first, and what is left out is counted.
"""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime

from django.http import HttpResponse
from django.shortcuts import render
from django.template.defaultfilters import pluralize
from django.utils import timezone
from django.utils.text import Truncator
from django.views.decorators.http import require_safe

from forecasting.timeline import Entry
from patients.curation import telephone
from patients.measures import TABLE
from patients.models import Event, Flag, Patient
from patients.rules.situation import moment_of
from telehealth.review import figures
from telehealth.review.overview import overview
from telehealth.review.sessions import Visit, find_patient

# Every urgent flag is printed in full. Lesser ones are, up to this many flags in all.
FLAGS_PRINTED = 4
# This many of the newest medication changes come before all else. Calls come last, up to so many.
CHANGES_PRINTED, NOTES_PRINTED = 2, 3
# The events' column holds this many lines of this many characters, and fewer under many flags.
_MOST_LINES, _LEAST_LINES, _LINE_CHARACTERS = 24, 13, 64
_HEADING_CHARACTERS = 30
_LONGEST_EVENT, _LONGEST_QUOTE = 180, 60
_IMPORTANCE = (Event.Kind.MEDICATION_CHANGE, Event.Kind.ADMISSION, Event.Kind.NOTE)


@dataclass(frozen=True)
class PrintedEvent:
    event: Event
    is_planned: bool
    text: str
    response: str = ""

    @property
    def lines(self) -> int:
        """Estimate the printed lines. The first begins with the date and the kind."""
        return _lines_of(self.text, indent=_HEADING_CHARACTERS) + _lines_of(self.response)


@require_safe
def report(request: Visit, identifier: str) -> HttpResponse:
    patient, now = find_patient(request, identifier), timezone.now()
    context = overview(request, patient, now)
    flags = context["flags"]
    urgent = sum(flag.severity == Flag.Severity.URGENT for flag in flags)
    in_full = flags[: max(FLAGS_PRINTED, urgent)]
    sentences = [_with_short_quotes(flag.sentence_at(now)) for flag in in_full]

    # A flag's sentence runs across the sheet, which is about two of the column's lines wide.
    room = max(_MOST_LINES - sum(map(_lines_of, sentences)) // 2, _LEAST_LINES)
    # The chart and the latest readings already show what was measured by telephone.
    entries = [each for each in context["events"] if not telephone.is_about_a_reading(each.event)]
    printed = _choose_events(entries, patient.local_day(now), room)
    changes = [each for each in printed if each.event.kind == Event.Kind.MEDICATION_CHANGE]
    others = [each for each in printed if each not in changes]
    context |= {
        "flags": in_full,
        "sentences": list(zip(in_full, sentences, strict=True)),
        "flags_left_out": flags[len(in_full) :],
        "latest": _latest_figures(patient, [panel.group for panel in context["panels"]]),
        "changes": changes,
        "notes": sorted(others, key=lambda each: each.event.kind == Event.Kind.CONTACT),
        "left_out": _count_left_out(entries, printed),
    }
    with timezone.override(patient.zone):
        return render(request, "review/report.html", context)


def _with_short_quotes(sentence: str) -> str:
    """Shorten what the patient wrote. The flag's numbers and its advice are never cut."""
    return re.sub("(?<=“)[^”]+", lambda quote: Truncator(quote[0]).chars(_LONGEST_QUOTE), sentence)


def _lines_of(text: str, indent: int = 0) -> int:
    return math.ceil((indent + len(text)) / _LINE_CHARACTERS)


def _latest_figures(patient: Patient, groups: Sequence[figures.Group]) -> list[figures.Figure]:
    """Return the newest reading of each group. The means end on the night, and so lack today's."""
    latest = []
    for group in groups:
        for reading in figures.latest_readings([patient], group).values():
            number, unit = figures.reading_text(reading, group), TABLE[group[0]].unit
            at: datetime = moment_of(reading)
            latest.append(figures.Figure(figures.group_label(group), number, unit, at))
    return latest


def _choose_events(entries: Sequence[Entry], today: date, room: int) -> list[PrintedEvent]:
    """Return the most important events that fit in `room` lines. Both lists are newest first."""
    candidates = [_printed(entry, today) for entry in entries]

    def of_kind(kind: str) -> list[PrintedEvent]:
        return [each for each in candidates if each.event.kind == kind]

    changes, admissions, notes = map(of_kind, _IMPORTANCE)
    made = [each for each in changes if not each.is_planned]
    contacts = of_kind(Event.Kind.CONTACT)[:NOTES_PRINTED]
    # The newest of each important kind comes before the older ones of any kind.
    first = [*made[:CHANGES_PRINTED], *admissions[:1], *notes[:1]]
    # A response is long, so it is added only once all the important events have their place.
    responses = {entry.event.pk: entry.response_text for entry in entries if entry.response}
    with_responses = [
        replace(each, response=responses[each.event.pk])
        for each in made[:CHANGES_PRINTED]
        if each.event.pk in responses
    ]
    chosen: dict[int, PrintedEvent] = {}
    for candidate in (*first, *changes, *admissions, *with_responses, *notes, *contacts):
        others = sum(each.lines for key, each in chosen.items() if key != candidate.event.pk)
        if others + candidate.lines <= room:
            chosen[candidate.event.pk] = candidate
        elif not candidate.response:
            break
    return [chosen[each.event.pk] for each in candidates if each.event.pk in chosen]


def _printed(entry: Entry, today: date) -> PrintedEvent:
    text = Truncator(" ".join(entry.event.text.split())).chars(_LONGEST_EVENT)
    return PrintedEvent(entry.event, entry.event.day > today, text)


def _count_left_out(entries: Sequence[Entry], printed: Sequence[PrintedEvent]) -> str:
    """Return such as "2 medication changes, 14 contacts", or nothing if all are printed."""
    counts = Counter(entry.event.get_kind_display() for entry in entries)
    counts -= Counter(each.event.get_kind_display() for each in printed)
    return ", ".join(f"{count} {kind.lower()}{pluralize(count)}" for kind, count in counts.items())
