"""Columns that are not read, though their cells show that they must be."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from patients.formats.columns import Header, place_name, unread_pressure
from patients.formats.headers import is_derived, is_remark, vocabulary, words
from patients.formats.rows import FileRefusedError
from patients.formats.sections import Chunk
from patients.formats.text import fold
from patients.formats.titles import NUMBERED_USER
from patients.formats.values import is_like_a_pressure

# Where two columns of whole numbers lie in these ranges, they may well be a pressure.
_UPPER, _LOWER, _LEAST_APART = range(70, 261), range(35, 161), 10
_KEYS_REMEMBERED = 5000
_SHORT_USER = re.compile(r"u\d")


def check_pressures(chunk: Chunk) -> bool:
    """A pressure that is left out could be urgent. Return whether later rows need a look."""
    header, records = chunk.section.header, chunk.records
    unread = {
        place: name
        for place, name in header.unknown.items()
        if not (is_derived(name) or is_remark(name))
    }
    for place, name in unread.items():
        if records and "/" in "".join(column := records.columns[place]):
            for line, cell in zip(records.lines, column, strict=True):
                if is_like_a_pressure(cell) and not chunk.section.is_prose(records.at_line(line)):
                    raise unread_pressure(line, name or place_name(place))
    if records and not header.is_long:
        _check_halves(chunk)
    return bool(unread)


def _check_halves(chunk: Chunk) -> None:
    header, columns = chunk.section.header, chunk.records.columns
    for place, must_vary in _places_of_a_systolic(chunk):
        if place + 1 < len(columns) and _is_a_pair(columns[place], columns[place + 1], must_vary):
            first, second = (header.name_for_an_option(at) for at in (place, place + 1))
            raise FileRefusedError(
                f"line {header.line}: {first} and {second} may hold a pressure; give --column "
                f"systolic={first} --column diastolic={second}, or --column ignore={second}"
            )


def _places_of_a_systolic(chunk: Chunk) -> Iterator[tuple[int, bool]]:
    """Those that have no diastolic, each with whether it could as well be a height."""
    header = chunk.section.header
    unknown = {at for at, name in header.unknown.items() if "(" not in name and "%" not in name}
    pressures = {column.place for column in header.columns("pressure")}
    halves = [
        reader.columns[role].place
        for reader in chunk.section.readers
        for role in ("systolic", "pressure")
        if role in reader.columns and "diastolic" not in reader.columns
    ]
    for place in halves:
        beside = header.unknown.get(place + 1)
        if place + 1 in pressures or (beside is not None and not is_derived(beside)):
            yield place, False
    if not (halves or header.columns("systolic")):
        yield from ((at, not header.columns("pulse")) for at in unknown if at + 1 in unknown)


def _is_a_pair(upper: Sequence[str], lower: Sequence[str], must_vary: bool) -> bool:
    filled = [
        (high.strip(), low.strip())
        for high, low in zip(upper, lower, strict=True)
        if high.strip()[:1].isdigit()
    ]
    highs = [
        high
        for high, low in filled
        if all(each.isdecimal() and len(each) <= 3 for each in (high, low))
        and int(high) in _UPPER
        and int(low) in _LOWER
        and int(high) - int(low) >= _LEAST_APART
    ]
    return 2 * len(highs) > len(filled) and not (must_vary and len(set(highs)) == 1)


class People:
    """A shared cuff's export must not all go to one patient."""

    def __init__(self) -> None:
        self._seen: dict[str, set[str]] = defaultdict(set)
        self._repeating: set[str] = set()

    def check(self, chunk: Chunk) -> bool:
        """Return whether later rows need a look."""
        header = chunk.section.header
        if header.columns("patient") or not chunk.records:
            return False
        named = {column.place for column in header.columns("person")}
        keys = {at for at, name in header.unknown.items() if _is_a_key(name)}
        numbered = {at for at in header.unknown if _numbers_users(chunk.records.columns[at])}
        for place in sorted(named | keys | numbered):
            self._see(chunk, place, may_number_rows=place not in named | numbered)
        return bool(named or numbered)

    def _see(self, chunk: Chunk, place: int, *, may_number_rows: bool) -> None:
        name = chunk.section.header.name_for_an_option(place)
        seen = self._seen[name]
        for line, cells in chunk.records:
            person = cells[place].strip()
            if not person.strip("-") or chunk.section.is_prose(cells):
                continue
            if person in seen:
                self._repeating.add(name)
            elif len(seen) < _KEYS_REMEMBERED:
                seen.add(person)
            # A key that never repeats is that of a row, and not of a person.
            if len(seen) > 1 and (name in self._repeating or not may_number_rows):
                raise _several_people(line, name, chunk.section.header)


def _is_a_key(name: str) -> bool:
    return "".join(words(name)) in vocabulary()["keys"]


def _numbers_users(column: Sequence[str]) -> bool:
    first = next(filter(str.strip, column), "")
    return len(first) < 20 and any(
        pattern.fullmatch(fold(first)) for pattern in (NUMBERED_USER, _SHORT_USER)
    )


def _several_people(line: int, name: str, header: Header) -> FileRefusedError:
    measures = f", --column kind={name} if it names measures" if header.is_long else ""
    return FileRefusedError(
        f"line {line}: the column {name} names more than one person; give --column patient={name} "
        f"if it holds identifiers{measures}, split the file, or give --column ignore={name} if "
        "all are one patient"
    )
