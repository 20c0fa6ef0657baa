"""Numbers, dates and readings as a flag's sentence gives them."""

from collections.abc import Sequence
from datetime import date

from patients.measures import PRESSURES, TABLE
from patients.rules.situation import Copy

_NOTES_SHOWN, _NOTE_CHARACTERS = 2, 200


def whole(value: float, limit: float) -> str:
    """A whole number, unless rounding would hide on which side of the limit the value lies."""
    return f"{value:.1f}" if round(value) == limit != value else f"{value:.0f}"


def days(count: int) -> str:
    return "1 day" if count == 1 else f"{count} days"


def dated(day: date) -> str:
    return f"{day.day} {day:%b %Y}"


def days_to(count: int, last_day: date) -> str:
    return f"{days(count)} to {dated(last_day)}"


def amount(value: float, measure: str) -> str:
    return f"{value:g} {TABLE[measure].unit}".replace(" %", "%")


def values(reading: Copy, measures: Sequence[str]) -> str:
    """Such as "183/97 mmHg", or "pulse 32 bpm"."""
    parts = []
    if any(reading.get(name) for name in measures if name in PRESSURES):
        both = (f"{reading[name]:g}" if reading.get(name) else "–" for name in PRESSURES)
        parts.append(f"{'/'.join(both)} mmHg")
    for name in measures:
        if name not in PRESSURES and reading.get(name):
            parts.append(f"{TABLE[name].label.lower()} {amount(reading[name], name)}")
    return ", ".join(parts)


def remarks(readings: Sequence[Copy]) -> list[str]:
    """Return sentences on the cuff's mark and the newest notes. `readings` are oldest first."""
    notes = list(dict.fromkeys(" ".join(each.get("note", "").split()) for each in readings))
    shown = [
        note if len(note) <= _NOTE_CHARACTERS else f"{note[:_NOTE_CHARACTERS]}…"
        for note in notes
        if note
    ]
    is_marked = any(each.get("irregular") for each in readings)
    return ["The cuff marked an irregular beat."] * is_marked + [
        f"The patient wrote: “{note.rstrip('.')}”." for note in shown[-_NOTES_SHOWN:]
    ]
