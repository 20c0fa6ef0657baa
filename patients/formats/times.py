"""Times from text. The order of day and month is never guessed."""

import re
from collections.abc import Iterable
from datetime import datetime, time
from typing import Literal

from patients.formats.rows import FileRefusedError, RowError, quoted

DateOrder = Literal["dmy", "mdy"]

_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})(?!\d)(.*)", re.ASCII)
_YEAR_LAST = re.compile(r"(\d{1,2})[-/.](\d{1,2})[-/.](\d{4})(?!\d)(.*)", re.ASCII)
_CLOCK = re.compile(
    r"[T ,]+(?P<hour>\d{1,2})(?P<rest>(:\d\d){1,2}([.,]\d+)?) ?(?P<half>[AP]M)?"
    r" ?(?P<offset>Z|UTC|[+-]\d\d(:?\d\d)?)?",
    re.ASCII,
)
# Noon stays on its date under any likely confusion of zones.
_TIME_OF_A_BARE_DATE = time(12)


def parse_time(text: str, order: DateOrder | None = None) -> datetime:
    plain = " ".join(text.upper().split())
    if not plain:
        raise RowError("measured_at is empty")
    try:
        if match := _YEAR_FIRST.fullmatch(plain):
            year, month, day, clock = match.groups()
        elif order and (match := _YEAR_LAST.fullmatch(plain)):
            first, second, year, clock = match.groups()
            day, month = (first, second) if order == "dmy" else (second, first)
        else:
            raise ValueError("write it as in 2026-03-04T08:30:00+01:00")
        return datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}T{_iso_clock(clock)}")
    except ValueError as error:
        raise RowError(f"measured_at {quoted(text)} is not a date and time: {error}") from None


def settle_date_order(texts: Iterable[tuple[int, str]]) -> DateOrder | None:
    """Decide between day and month first for a whole file, from its (line, time) pairs."""
    proof: dict[DateOrder, int] = {}
    doubt = None
    for line, text in texts:
        if match := _YEAR_LAST.match(text.strip()):
            first, second = int(match[1]), int(match[2])
            if second <= 12 < first <= 31:
                proof.setdefault("dmy", line)
            elif first <= 12 < second <= 31:
                proof.setdefault("mdy", line)
            else:
                doubt = doubt or f"line {line}: {quoted(text)} could have the day or month first"
    if len(proof) == 1:
        return next(iter(proof))
    if proof:
        doubt = f"line {proof['dmy']} has the day first and line {proof['mdy']} the month"
    if doubt:
        raise FileRefusedError(f"{doubt}; give --date-order dmy or --date-order mdy")
    return None


def _iso_clock(text: str) -> str:
    if not text:
        return _TIME_OF_A_BARE_DATE.isoformat()
    clock = _CLOCK.fullmatch(text)
    if not clock or (clock["half"] and int(clock["hour"]) > 12):
        raise ValueError("write the time as in 08:30, 08:30:15+01:00 or 8:30 AM")
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "PM" else 0)
    return f"{hour:02}{clock['rest']}{(clock['offset'] or '').replace('UTC', 'Z')}"
