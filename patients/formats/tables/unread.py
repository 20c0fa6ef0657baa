"""Columns that are not read, though their cells show that they must be."""

import re
from collections import defaultdict
from collections.abc import Sequence

from patients.formats.annotations import NOTE
from patients.formats.headers import (
    half_named_in,
    is_another_measure,
    is_derived,
    is_remark,
    speaks_of_a_pressure,
    vocabulary,
    words,
)
from patients.formats.rows import FileRefusedError
from patients.formats.tables.columns import Header, unread_pressure
from patients.formats.tables.sections import Chunk, Section
from patients.formats.tables.titles import NUMBERED_USER
from patients.formats.text import fold
from patients.formats.values import is_like_a_pressure
from patients.refusals import RowError

# Where two columns of whole numbers lie in these ranges, they may well be a pressure.
_UPPER, _LOWER, _LEAST_APART = range(70, 261), range(35, 161), 10
_WHOLE_NUMBER = re.compile(r"\s*(\d{2,3})(?:[.,]0+)?\s*", re.ASCII)
_ABBREVIATION = re.compile(r"\W*[^\W\d]{0,3}\W*\d*")
_LABEL = re.compile(r"^\D{1,12}")
_HIGH_OR_LOW = {"high", "low", "hi", "lo"}
_KEYS_REMEMBERED = 5000
_SHORT_USER = re.compile(r"u\d")


def check_pressures(chunk: Chunk) -> bool:
    """Refuse the file if an unread column holds a pressure. Return whether to check on."""
    header = chunk.section.header
    passed = chunk.section.places | {
        column.place for role in ("ignore", NOTE) for column in header.columns(role)
    }
    unread = {
        place: name
        for place, name in enumerate(header.cells[: header.width])
        if place not in passed
        # Where a table has only averages of the pressure, they may be its readings.
        if not is_derived(name) or (half_named_in(name) and not header.has_pressures)
        if not is_remark(name) or speaks_of_a_pressure(name)
    }
    if chunk.records:
        for place, name in unread.items():
            _check_cells(chunk, place, name)
        if not header.is_long:
            _check_halves(chunk, {at: name for at, name in unread.items() if at in header.unknown})
    return bool(unread)


def _check_cells(chunk: Chunk, place: int, name: str) -> None:
    section, records = chunk.section, chunk.records
    half = half_named_in(name)
    with_words = speaks_of_a_pressure(name) or not section.header.has_pressures
    roles = {
        cell: "pressure" if is_whole else half
        for cell in set(records.columns[place])
        if (is_whole := is_like_a_pressure(_LABEL.sub("", cell), with_words=with_words))
        or (half and _number(cell) in range(_LOWER.start, _UPPER.stop))
    }
    for line, cells in records if roles else ():
        role = roles.get(cells[place])
        if role and not (section.is_prose(cells) or _is_read_anyway(cells[place], cells, section)):
            raise unread_pressure(line, section.header.name_for_an_option(place), role)


def _is_read_anyway(cell: str, cells: list[str], section: Section) -> bool:
    """Whether other columns give the same pressure, as Sys and Dia beside a BP do."""
    numbers = set(map(float, re.findall(r"\d{2,3}", cell)[:2]))
    try:
        return any(numbers <= set(reader.values(cells, [])[:2]) for reader in section.readers)
    except RowError:
        # The row is reported, and so does not go unnoticed.
        return True


def _check_halves(chunk: Chunk, unknown: dict[int, str]) -> None:
    header, columns = chunk.section.header, chunk.records.columns
    for upper, lower in _possible_halves(chunk.section, unknown):
        if is_a_pair(columns[upper], columns[lower]):
            first, second = map(header.name_for_an_option, (upper, lower))
            raise FileRefusedError(
                f"line {header.line}: {first} and {second} may hold a pressure; give --column "
                f"systolic={first} --column diastolic={second}, and name any others likewise, "
                f"or give --column ignore={second}"
            )


def _possible_halves(section: Section, unknown: dict[int, str]) -> list[tuple[int, int]]:
    header = section.header
    open_to = {at: name for at, name in unknown.items() if not is_another_measure(name)}
    wholes = [
        column.place for column in header.columns("pressure") if column.place in section.places
    ]
    alone = [
        reader.columns["systolic"].place
        for reader in section.readers
        if "systolic" in reader.columns and "diastolic" not in reader.columns
    ]
    # A pulse with no pressure suggests a cuff's log. Elsewhere, a long header says what it is.
    is_a_cuffs = header.columns("pulse") and not header.has_pressures
    vague = {
        at
        for at, name in open_to.items()
        if (is_a_cuffs and "(" not in name)
        or _ABBREVIATION.fullmatch(name)
        or _HIGH_OR_LOW.intersection(words(name))
    }
    return [
        *((upper, lower) for upper in alone for lower in open_to),
        *((upper, upper + 1) for upper in wholes if upper + 1 in (*wholes, *open_to)),
        *((upper, upper + 1) for upper in sorted(vague) if upper + 1 in vague),
        *((upper, upper - 1) for upper in sorted(vague) if upper - 1 in vague and is_a_cuffs),
    ]


def is_a_pair(upper: Sequence[str], lower: Sequence[str]) -> bool:
    filled = [
        (_number(high), _number(low))
        for high, low in zip(upper, lower, strict=True)
        if high.strip().lstrip("0")[:1].isdigit()
    ]
    fitting = sum(h in _UPPER and low in _LOWER and h - low >= _LEAST_APART for h, low in filled)
    return 2 * fitting > len(filled)


def _number(cell: str) -> int:
    whole = _WHOLE_NUMBER.fullmatch(cell)
    return int(whole[1]) if whole else 0


class People:
    """A shared cuff's export must not all go to one patient."""

    def __init__(self) -> None:
        self._seen: dict[str, set[str]] = defaultdict(set)
        self._repeating: set[str] = set()

    def check(self, chunk: Chunk) -> bool:
        """Return whether later rows need a look."""
        header = chunk.section.header
        keys = {at for at, name in header.unknown.items() if _is_a_key(name) and not header.is_long}
        if not chunk.records:
            # A new table may number its rows anew.
            for place in keys:
                self._seen.pop(header.name_for_an_option(place), None)
        if header.columns("patient") or not chunk.records:
            return False
        named = {column.place for column in header.columns("person")}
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
