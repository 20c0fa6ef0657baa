"""This module finds where in a sheet the table of samples begins.

It may stand below a title or a table about the person, and it may have no header.

The reader tries `headed_table` first, and `bare_table` if no sheet has a header. `named` holds the
user's --column options, as {header: name}. A record is a line's number and its cells.
"""

import itertools
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from patients.formats import ceilings
from patients.formats.headers import words
from patients.formats.recordings import devices
from patients.formats.recordings.names import (
    TIME_ROLES,
    beat_name,
    is_about_a_person,
    role_of,
    temperature_claim,
)
from patients.formats.recordings.table import SampleTable, is_a_labelled_comment
from patients.formats.rows import Refusal
from patients.formats.sheets.delimited import DelimitedRecords, Record
from patients.formats.sheets.opening import Sheet, TextSheet, check_width
from patients.formats.text import fold, numbered_lines
from patients.formats.times.parsing import DateOrder, has_a_date

_TOP_LINES = 2 * ceilings.MAX_LINES_ABOVE_HEADER
_LINES_JUDGED = 20
_WORDS_IN_A_NAME = 3
_NUMBER_OR_CLOCK = re.compile(r"[+-]?[.,]?\d[\d.,:]*(?:e[+-]?\d+)? ?(?:°? ?[cf]|m?s|[ap]m)?", re.I)
_UNIT = re.compile(r"[(\[]?(?:°? ?[cf]|deg ?[cf]|m?s|sec|min|h|bpm|mmhg|ml|%|-|[hms:.]+)[)\]]?")
_LIST_MARK = re.compile(r"[,;\s]+")
_LIST = re.compile(r"(?:\d+(?:\.\d+)?[,;\s]+){8,}[\d.]*")
_HEADER_MARK = re.compile(r"^# *(?=[^\W\d])")
# A unit in brackets stays with its name, and a clock time with its date.
_GAP = re.compile(r"(?<!\d{4}-\d\d-\d\d)\s+(?![\s(\[])")


@dataclass(frozen=True)
class SpacedSheet(TextSheet):
    """A SpacedSheet is text whose columns are set apart by any number of spaces."""

    @property
    def layout(self) -> dict[str, str]:
        return super().layout | {"format": "text separated by spaces"}

    def records(self) -> DelimitedRecords:
        lines = numbered_lines(self.file, self.encoding)
        tabbed = ((at, _GAP.sub("\t", _HEADER_MARK.sub("", text).strip())) for at, text in lines)
        return DelimitedRecords(tabbed, "\t")


@dataclass(frozen=True)
class ListedSheet(TextSheet):
    """A ListedSheet is one column of values that is written along a line."""

    def records(self) -> DelimitedRecords:
        lines = numbered_lines(self.file, self.encoding)
        cells = ((at, cell) for at, text in lines for cell in _LIST_MARK.split(text))
        return DelimitedRecords(cells, "\t")


def header_score(cells: list[str]) -> int:
    """Return how many different roles, such as time and patient, these cells name."""
    return len({role_of(cell) for cell in cells[: ceilings.MAX_COLUMNS]} - {None})


def headed_table(
    sheet: Sheet, named: Mapping[str, str], order: DateOrder | None
) -> SampleTable | None:
    """Return a known device's table, or else the longest table that has a header, or None.

    A line is a header if it names a column of times, or one that --column names.
    """
    top = _top(sheet)
    table = devices.recognise(sheet, top)
    if table:
        return table
    lines, wanted = _possible_table_lines(top), {fold(header) for header in named}
    # For each possible header, by its index in `lines`: how many rows of values follow it.
    rows_below: Counter[int] = Counter()
    current = None
    for at, (line, cells) in enumerate(lines):
        may_head = line <= ceilings.MAX_LINES_ABOVE_HEADER + 1 and _is_names(cells)
        is_units = current == at - 1 and _is_units(cells)
        if may_head and not is_units and _tells_of_samples(cells, wanted):
            if current is None or cells != lines[current][1]:
                current, rows_below[at] = at, 0
        elif current is not None and sum(map(bool, cells)) > 1:
            rows_below[current] += any(map(_is_a_value, cells))
    if not rows_below:
        return None
    at = max(rows_below, key=lambda each: (rows_below[each], each))
    table = SampleTable(sheet, *_with_units(lines[at : at + 2]))
    devices.read_preamble(table, [each for each in top if each[0] < lines[at][0]], order)
    return table


def bare_table(sheet: Sheet, named: Mapping[str, str]) -> SampleTable | None:
    """Return the table that the sheet's values form, under unknown headers or none, or None.

    A line's "shape" says which of its cells are words, numbers and dates. The table begins at the
    first line of the commonest shape.
    """
    if isinstance(sheet, TextSheet):
        sheet = _as_its_values_are_separated(sheet, named)
        table = headed_table(sheet, named, None)
        if table:
            return table
    lines = _possible_table_lines(_top(sheet))
    # Each cell becomes 0 for words, 1 for a number or a clock time, and 2 for a date.
    shapes = [tuple(_is_a_value(cell) + has_a_date(cell) for cell in cells) for _, cells in lines]
    usual = Counter(filter(any, reversed(shapes))).most_common(1)
    if not usual:
        return None
    shape = usual[0][0]
    first = shapes.index(shape)
    # Rows with a cell missing may come before the first whole one.
    while first and shapes[first - 1][0] == shape[0] > 0 and len(shapes[first - 1]) <= len(shape):
        first -= 1
    above = lines[first - 1][1] if first else []
    # Take the line above for a header only if it has many cells or a known name. A few unknown
    # words may be a title that names a person.
    is_telling = len(above) > _WORDS_IN_A_NAME or any(map(_is_known, above))
    is_header = _is_names(above) and len(above) >= len(shape) and is_telling
    if isinstance(sheet, SpacedSheet) or "".join(above).startswith("#"):
        # Any sentence or comment splits into several cells, so a header must fit exactly.
        is_header &= len(above) == len(shape)
    written = above if is_header else [""] * len(shape)
    return SampleTable(sheet, lines[first][0] - 1, written, is_quotable=False)


def _top(sheet: Sheet) -> list[Record]:
    """Return the first lines that are not blank, with their cells trimmed."""
    top = []
    for record in itertools.islice(sheet.records(), _TOP_LINES):
        if not isinstance(record, Refusal):
            check_width(record)
            cells = [cell.strip() for cell in record[1]]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                top.append((record[0], cells))
    return top


def _possible_table_lines(top: Sequence[Record]) -> list[Record]:
    """Return the lines that may belong to the table of samples.

    That leaves out comments like "# Device: n/a", and each header about a person with the one row
    that follows it.
    """
    hidden = {at for at, (_, cells) in enumerate(top) if is_a_labelled_comment(cells)}
    for at, (_, cells) in enumerate(top):
        if _is_names(cells) and is_about_a_person(cells):
            # If a second row is like the first, this is a table of samples after all.
            next_rows: list[list[str]] = [each for _, each in top[at + 1 : at + 3]]
            next_rows += [[], []]
            row, after = next_rows[:2]
            goes_on = any(map(_is_a_value, after)) and abs(len(after) - len(row)) < 2
            is_data = any(temperature_claim(cell)[0] for cell in cells) and header_score(cells)
            if not (goes_on or is_data):
                hidden |= {at, at + 1}
    return [record for at, record in enumerate(top) if at not in hidden]


def _tells_of_samples(cells: Sequence[str], wanted: set[str]) -> bool:
    """Return whether the cells name a column of times, or a header that --column names."""
    has_time = sum(map(bool, cells)) > 1 and any(role_of(cell) in TIME_ROLES for cell in cells)
    return has_time or not wanted.isdisjoint(map(fold, cells))


def _with_units(lines: Sequence[Record]) -> Record:
    """Return the header, joined with the line below it if that holds its units."""
    (line, header), *below = lines
    for units_line, units in below:
        if _is_units(units):
            pairs = zip(header, [*units, *[""] * len(header)], strict=False)
            return units_line, [_with_unit(name, unit) for name, unit in pairs]
    return line, header


def _with_unit(name: str, unit: str) -> str:
    is_there = words(name)[-len(words(unit)) :] == words(unit)
    return name if is_there else f"{name} {unit}".strip()


def _as_its_values_are_separated(sheet: TextSheet, named: Mapping[str, str]) -> TextSheet:
    """Return the sheet with the separator that its lines of values have, as no header shows it."""
    first_lines = itertools.islice(numbered_lines(sheet.file, sheet.encoding), _TOP_LINES)
    top = [line.strip() for _, line in first_lines if line.strip()]
    of_values = [line for line in top if not (line[0].isalpha() or line[0] == "#")]
    lines = of_values[-_LINES_JUDGED:] or top

    def most_match(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in lines) > len(lines)

    # One line of many numbers is a list, unless "0," shows that its commas are decimal ones.
    if len(lines) == 1 and _LIST.fullmatch(lines[0]) and not re.search(r"\b0,", lines[0]):
        return ListedSheet(sheet.file, sheet.encoding, ",", sheet.is_encoding_assumed)
    for separator in "\t;|":
        if most_match(re.escape(separator)):
            return replace(sheet, separator=separator)
    # "0,812" is one number, unless a header or --column speaks of a second column.
    has_second = any(header != "#1" for header in named) or (top[0][0].isalpha() and "," in top[0])
    has_decimal_commas = most_match(r"^\S*\d\s+\d+,\d+$|^\d+,\d+\s+\d") or (
        most_match(r"^[012],\d{2,}$") and not has_second
    )
    if most_match(",") and not has_decimal_commas:
        return replace(sheet, separator=",")
    if most_match(r"\s"):
        return SpacedSheet(sheet.file, sheet.encoding, "\t", sheet.is_encoding_assumed)
    return replace(sheet, separator="\t")


def _is_units(cells: Sequence[str]) -> bool:
    return all(_UNIT.fullmatch(fold(cell)) for cell in cells if cell)


def _is_known(header: str) -> bool:
    return bool(role_of(header) or beat_name(header) or temperature_claim(header)[0])


def _is_a_value(cell: str) -> bool:
    return bool(_NUMBER_OR_CLOCK.fullmatch(cell)) or has_a_date(cell)


def _is_names(cells: Sequence[str]) -> bool:
    return any(cells) and not any(map(_is_a_value, cells))
