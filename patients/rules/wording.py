"""Numbers, dates and readings as a flag's sentence gives them."""

from collections.abc import Sequence
from datetime import date, timedelta

from patients.measures import PRESSURES, TABLE
from patients.rules.evidence import EvidenceReading, moment_of, value_of

_NOTES_SHOWN, _NOTE_CHARACTERS = 2, 200
_UNITS_OF_AGE = (
    ("day", timedelta(1)),
    ("hour", timedelta(hours=1)),
    ("minute", timedelta(minutes=1)),
)


def whole(value: float, limit: float) -> str:
    """Return a whole number, unless rounding would hide which side of the limit it is on."""
    return f"{value:.1f}" if round(value) == limit != value else f"{value:.0f}"


def days(count: int) -> str:
    return "1 day" if count == 1 else f"{count} days"


def ago(age: timedelta) -> str:
    """Return an age in its largest unit, such as "3 hours ago"."""
    for unit, length in _UNITS_OF_AGE:
        count = age // length
        if count >= 1:
            return f"{count} {unit}{'' if count == 1 else 's'} ago"
    return "just now"


def dated(day: date) -> str:
    return f"{day.day} {day:%b %Y}"


def days_to(count: int, last_day: date) -> str:
    return f"{days(count)} to {dated(last_day)}"


def amount(value: float, measure: str) -> str:
    return f"{value:g} {TABLE[measure].unit}".replace(" %", "%")


def values(reading: EvidenceReading, measures: Sequence[str]) -> str:
    """Return a reading's values of these measures, such as "183/97 mmHg, pulse 32 bpm"."""
    measured = [name for name in measures if value_of(reading, name)]
    parts = []
    if any(name in PRESSURES for name in measured):
        pressures = (value_of(reading, name) for name in PRESSURES)
        parts.append("/".join(f"{each:g}" if each else "–" for each in pressures) + " mmHg")
    for name in measured:
        if name not in PRESSURES:
            parts.append(f"{TABLE[name].label.lower()} {amount(value_of(reading, name), name)}")
    return ", ".join(parts)


def timed(reading: EvidenceReading) -> str:
    """Return when a reading was measured, such as "on 3 Mar 2026 at 08:15"."""
    at = moment_of(reading)
    return f"on {dated(at)} at {at:%H:%M}"


def remarks(readings: Sequence[EvidenceReading]) -> list[str]:
    """Return sentences on the cuff's mark and the newest notes. `readings` are oldest first."""
    sentences = []
    if any(each.get("irregular") for each in readings):
        sentences.append("The cuff marked an irregular beat.")
    one_line_notes = (" ".join(each.get("note", "").split()) for each in readings)
    distinct_notes = list(dict.fromkeys(filter(None, one_line_notes)))
    for note in distinct_notes[-_NOTES_SHOWN:]:
        shown = note if len(note) <= _NOTE_CHARACTERS else f"{note[:_NOTE_CHARACTERS]}…"
        sentences.append(f"The patient wrote: “{shown.rstrip('.')}”.")
    return sentences
