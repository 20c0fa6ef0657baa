"""This module refuses a file if a column that is not read holds something that must not be lost.

That is a blood pressure, which may be urgent, or the keys of several people, whose readings would
all go to one patient. The refusal names the --column option that settles it.

`check_pressures` and `People` are called for each chunk of rows in the first pass over a table. A
column's "place" is its index. The "halves" of a pressure are its systolic and diastolic, and a
"key" is an id or code. A "long" table has one value on each row.
"""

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
# A UUID or a hash, and a short code such as P017 or SUBJ-04.
_LONG_CODE = re.compile(r"\{?(?=.*[a-f])[0-9a-f]{8}[0-9a-f-]{4,}\}?", re.IGNORECASE)
_SHORT_CODE = re.compile(r"[a-z]{1,8}[-_]?[0-9]{2,12}", re.IGNORECASE)


def check_pressures(chunk: Chunk) -> bool:
    """Refuse the file if an unread column holds a pressure. Return whether any is unread."""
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
    """Refuse the file if a cell of this unread column is a pressure, or a named half of one."""
    section, records = chunk.section, chunk.records
    half = half_named_in(name)
    with_words = speaks_of_a_pressure(name) or not section.header.has_pressures
    roles = {}
    for cell in set(records.columns[place]):
        if is_like_a_pressure(_LABEL.sub("", cell), with_words=with_words):
            roles[cell] = "pressure"
        elif half and _number(cell) in range(_LOWER.start, _UPPER.stop):
            roles[cell] = half
    for line, cells in records if roles else ():
        role = roles.get(cells[place])
        if role and not (section.is_prose(cells) or _is_read_anyway(cells[place], cells, section)):
            raise unread_pressure(line, section.header.name_for_an_option(place), role)


def _is_read_anyway(cell: str, cells: list[str], section: Section) -> bool:
    """Return whether other columns give the same pressure, as Sys and Dia beside a BP do."""
    numbers = set(map(float, re.findall(r"\d{2,3}", cell)[:2]))
    try:
        return any(numbers <= set(reader.values(cells, [])[:2]) for reader in section.readers)
    except RowError:
        # The row is reported, and so does not go unnoticed.
        return True


def _check_halves(chunk: Chunk, unknown: dict[int, str]) -> None:
    """Refuse the file if two columns of numbers look like a systolic and a diastolic."""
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
    """Return the pairs of places, systolic first, whose headers leave room for a pressure."""
    header = section.header
    candidates = {at: name for at, name in unknown.items() if not is_another_measure(name)}
    wholes = [
        column.place for column in header.columns("pressure") if column.place in section.places
    ]
    alone = [
        reader.columns["systolic"].place
        for reader in section.readers
        if "systolic" in reader.columns and "diastolic" not in reader.columns
    ]
    # A pulse with no pressure suggests a cuff's log. Elsewhere, a long header says what it is.
    is_a_cuffs_log = header.columns("pulse") and not header.has_pressures
    vague = {
        at
        for at, name in candidates.items()
        if (is_a_cuffs_log and "(" not in name)
        or _ABBREVIATION.fullmatch(name)
        or _HIGH_OR_LOW.intersection(words(name))
    }
    # The pairs are: a systolic that lacks its diastolic, with any unknown column; a column of whole
    # pressures, with the next; and two vaguely headed neighbours, in a cuff's log also reversed.
    return [
        *((upper, lower) for upper in alone for lower in candidates),
        *((upper, upper + 1) for upper in wholes if upper + 1 in (*wholes, *candidates)),
        *((upper, upper + 1) for upper in sorted(vague) if upper + 1 in vague),
        *((upper, upper - 1) for upper in sorted(vague) if upper - 1 in vague and is_a_cuffs_log),
    ]


def is_a_pair(upper: Sequence[str], lower: Sequence[str]) -> bool:
    """Return whether most rows of two columns could be a systolic and its diastolic."""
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
    """People looks for a column that tells people apart, in a table with no patient column."""

    def __init__(self) -> None:
        # For each column: its values so far, each with the date of its first row.
        self._seen: dict[str, dict[str, str]] = defaultdict(dict)
        self._repeating: set[str] = set()

    def check(self, chunk: Chunk) -> bool:
        """Refuse the file if it has several people. Return whether later rows need checking."""
        header = chunk.section.header
        if not chunk.records:
            # A new table may number its rows anew.
            for place in (at for at, name in header.unknown.items() if _is_a_key(name)):
                self._seen.pop(header.name_for_an_option(place), None)
        if header.columns("patient") or not chunk.records:
            return False
        keys = {place for place in header.unknown if _may_identify_people(chunk, place)}
        named = {column.place for column in header.columns("person")}
        numbered = {at for at in header.unknown if _numbers_users(chunk.records.columns[at])}
        for place in sorted(named | keys | numbered):
            self._see(chunk, place, may_number_rows=place not in named | numbered)
        # In a file that is sorted by person, the second may come after thousands of rows.
        has_a_repeating_key = any(header.name_for_an_option(at) in self._repeating for at in keys)
        return bool(named or numbered or has_a_repeating_key)

    def _see(self, chunk: Chunk, place: int, *, may_number_rows: bool) -> None:
        """Note a column's values, and refuse the file once they show a second person."""
        header = chunk.section.header
        name = header.name_for_an_option(place)
        seen = self._seen[name]
        for line, cells in chunk.records:
            person = cells[place].strip()
            if not person.strip("-") or chunk.section.is_prose(cells):
                continue
            date = cells[header.time_place]
            if person not in seen:
                if len(seen) < _KEYS_REMEMBERED:
                    seen[person] = date
            # In a long table, the rows of one measurement share its key and its date.
            elif seen[person] != date or not header.is_long:
                self._repeating.add(name)
            # A key that never repeats is that of a row, and not of a person.
            if len(seen) > 1 and (name in self._repeating or not may_number_rows):
                raise _several_people(line, name, header)


def _may_identify_people(chunk: Chunk, place: int) -> bool:
    """Return whether an unknown column holds keys, by its header or by the shape of its cells."""
    header = chunk.section.header
    name = header.cells[place]
    if is_remark(name) or _is_about_something_else(name):
        return False
    # A long table's other codes are those of its measures.
    if _is_a_key(name) and not header.is_long:
        return True
    shapes = [_LONG_CODE] if header.is_long else [_LONG_CODE, _SHORT_CODE]
    cells = {cell.strip() for cell in chunk.records.columns[place]} - {""}
    codes = [cell for cell in cells if any(shape.fullmatch(cell) for shape in shapes)]
    return 2 * len(codes) > len(cells)


def _is_a_key(name: str) -> bool:
    """Return whether a header ends in a word such as "id" or "code"."""
    header_words = words(name)
    return not {"".join(header_words), *header_words[-1:]}.isdisjoint(vocabulary()["keys"])


def _is_about_something_else(name: str) -> bool:
    """Return whether a header names a device, a visit or the like, as "deviceuuid" does."""
    bare_words = (re.sub("(uu|gu)?id$", "", word) for word in words(name))
    return any(word in vocabulary()["not_of_people"] for word in bare_words)


def _numbers_users(column: Sequence[str]) -> bool:
    """Return whether a column's cells are like "User 1"."""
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
