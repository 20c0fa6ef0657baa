"""This module joins a date or time that is spread over columns, such as year, month and day."""

import re
from collections.abc import Mapping, Sequence
from functools import cache

from patients.formats.headers import vocabulary, words

# By the name of a part, such as "minute": the place of its column.
Parts = dict[str, int]

_NUMBER = re.compile(r"\s*(\d{1,4})(?:[.,]0*)?\s*", re.ASCII)
_OFFSET = re.compile(r":\d\d(?:\.\d+)? ?(?:Z|UTC|[+-]\d\d:?\d\d)\s*$")


def find_parts(headers: Mapping[int, str]) -> Parts:
    """Return the columns that together give a whole date or time, given {index: header}.

    A lone "Month" or "Minutes" is something else, and is left out.
    """
    names = {place: _names().get(" ".join(words(header))) for place, header in headers.items()}
    parts: Parts = {}
    for place, name in names.items():
        # "Min" and "Sec" are parts only right after the larger part.
        larger_part = {"min": "hour", "sec": "minute"}.get(name or "")
        if larger_part and parts.get(larger_part) == place - 1:
            parts.setdefault("minute" if name == "min" else "second", place)
        elif name and not larger_part:
            parts.setdefault(name, place)
    whole: tuple[str, ...] = ()
    if parts.keys() >= {"year", "month", "day"}:
        whole += ("year", "month", "day")
    if parts.keys() >= {"hour", "minute"}:
        whole += ("hour", "minute", "second")
    return {name: parts[name] for name in whole if name in parts}


def put_together(cells: Sequence[str], parts: Parts, date_place: int) -> list[str]:
    """Return the cells with the whole date under the day, and the whole time under the hour."""
    whole = list(cells)
    part = {name: _plain(cells[place]) for name, place in parts.items()}
    if part.get("day", "").isdigit():
        year, month, day = part["year"], part["month"], part["day"]
        year = f"20{year}" if len(year) == 2 else year
        whole[parts["day"]] = (
            f"{year}-{month}-{day}" if month.isdigit() else f"{day} {month} {year}"
        )
    if "hour" in parts and _OFFSET.search(cells[date_place]):
        # The date's cell already has a time with its UTC offset, so use that one.
        whole[parts["hour"]] = ""
    elif part.get("hour", "").isdigit() and len(part["hour"]) <= 2:
        clock = (part[name].zfill(2) for name in ("hour", "minute", "second") if name in part)
        whole[parts["hour"]] = ":".join(clock)
    return whole


def _plain(cell: str) -> str:
    """Return a cell without a needless decimal. Programs write 7.0 in a column that has gaps."""
    number = _NUMBER.fullmatch(cell)
    return number[1] if number else cell.strip()


@cache
def _names() -> dict[str, str]:
    parts = vocabulary()["time_parts"]
    return {" ".join(words(name)): part for part, names in parts.items() for name in names}
