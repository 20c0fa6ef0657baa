"""This module splits a sheet into sections, each a header with the records under it.

Most sheets have one. Files that were joined end to end, and some apps' exports, have several.

A record is a line's number and its cells, and a column's "place" is its index. "Prose" is a line
that is a title, a remark or a summary. `named` holds the user's --column options.
"""

import itertools
import re
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass

from patients.formats import ceilings
from patients.formats.annotations import NOTE
from patients.formats.headers import half_named_in, is_derived
from patients.formats.rows import FileRefusedError, Refusal, Skipped
from patients.formats.sheets.delimited import Grid, Record
from patients.formats.sheets.lookahead import Records
from patients.formats.sheets.opening import Sheet, TextSheet, check_width, fitted
from patients.formats.tables.columns import Header, NamedColumns
from patients.formats.tables.diary import DateCarrier
from patients.formats.tables.header_lines import reads_as_header, whole_header, with_units
from patients.formats.tables.layouts import annotations_of, describe, layouts_of
from patients.formats.tables.row_reader import NOT_A_ROW, RowReader
from patients.formats.tables.time_parts import put_together
from patients.formats.tables.titles import title_of, weight_unit
from patients.formats.times.parsing import has_a_date
from patients.formats.units import PRESSURE_ROLES, SIZES
from patients.formats.values import is_like_a_pressure
from patients.measures import WEIGHT

_CHUNK_ROWS, _CHUNK_CELLS = 1000, 50_000
# A row that ends before one of these columns is refused: it may have been cut short.
_NEVER_CUT = (*PRESSURE_ROLES, "pulse", WEIGHT)
_DIGIT = re.compile(r"\d")
# A time stays with the date before it.
_GAP_BETWEEN_CELLS = re.compile(r" +(?! |\d\d?:\d\d)")
_REST_OF_A_DATE = re.compile(r" (20\d\d\b.*|\d\d?:\d\d.*)")


class NoHeaderError(FileRefusedError):
    """A NoHeaderError says why a sheet holds no table of readings."""


class Section:
    """A Section is one header, with the readers for the records under it."""

    def __init__(self, header: Header, patient: str | None) -> None:
        if not (header.columns("patient") or patient):
            raise FileRefusedError("there is no patient column; name the owner with --patient")
        readings = layouts_of(header)
        self.header = header
        self.description = describe(readings, header)
        self.readers = [
            RowReader(header, columns, patient, annotations_of(header, readings, columns))
            for columns in readings
        ]
        self.dates = DateCarrier(readings[0])
        used = [column for columns in readings for column in columns.values()]
        self.places = {column.place for column in used + header.columns("kind") * header.is_long}
        self.places.update(header.time_parts.values())
        # The number of columns up to the last one that is read.
        self.needed = 1 + max(self.places)
        # Diaries often end a row early where no oximeter was used.
        optional = {
            column.place
            for column in used
            if column.meaning.role in SIZES and column.meaning.role not in _NEVER_CUT
        }
        self._fewest_cells = 1 + max(self.places - optional)
        self._ends_with_a_note = header.width - 1 in (c.place for c in header.annotations(NOTE))

    def fitted(self, record: Record, sheet: Sheet) -> Record | Refusal:
        """Return the record with one cell for each column, or why that is not safe."""
        line, cells = record[0], _with_its_date_whole(record[1], self.header)
        width = self.header.width
        if (
            len(cells) < self._fewest_cells
            and isinstance(sheet, TextSheet)
            and sheet.separator == "\t"
        ):
            cells = _split_at_spaces(cells, width)
        if len(cells) >= self._fewest_cells:
            cells = cells + [""] * (self.needed - len(cells))
        fit = fitted((line, cells), needed=self.needed, width=width, sheet=sheet)
        if isinstance(fit, Refusal):
            return fit
        if self._ends_with_a_note and len(cells) > width:
            # The note holds a separator that nobody quoted.
            fit[1][-1] = ", ".join(filter(None, map(str.strip, cells[width - 1 :])))
        parts = self.header.time_parts
        return (line, put_together(fit[1], parts, self.header.time_place)) if parts else fit

    def is_prose(self, cells: list[str]) -> bool:
        return all(reader.is_prose(cells) for reader in self.readers)


@dataclass(frozen=True)
class Chunk:
    """A Chunk is up to a thousand records of one section."""

    section: Section
    records: Grid


def read_sections(
    sheet: Sheet, named: NamedColumns, patient: str | None
) -> Iterator[Chunk | Refusal | Skipped]:
    """Yield the sheet's records in chunks, and a Refusal or Skipped for each line left out.

    Each section begins with an empty chunk. What stands above the first header is passed over.
    """
    records = Records(sheet)
    first = Section(_first_header(records, named, weight_unit(sheet.name)), patient)
    header = yield from _read_section(first, records, sheet, named)
    while header:
        try:
            section = Section(header, patient) if header.is_complete else None
        except FileRefusedError as error:
            # Earlier rows may be stored by now, so this cannot refuse the file.
            section = None
            yield Refusal(header.line, f"the rows under this header were not read: {error}")
        if section:
            header = yield from _read_section(section, records, sheet, named)
        else:
            header = yield from _pass_over(header, records, named)


def headers_of(sheet: Sheet, named: NamedColumns) -> Iterator[Header]:
    """Yield every header in the sheet."""
    records = Records(sheet)
    with suppress(NoHeaderError):
        yield _first_header(records, named, "")
        for record in records:
            header = None if isinstance(record, Refusal) else _as_header(record, records, named)
            if header:
                yield header


def _first_header(records: Records, named: NamedColumns, unit: str) -> Header:
    """Return the first header that names a time and a measure, or raise NoHeaderError.

    `unit` is the unit of weight that the sheet's name gives. A title above the header overrides it.
    """
    best = Header(0, [], named)
    for record in itertools.islice(records, ceilings.MAX_LINES_ABOVE_HEADER + 1):
        if isinstance(record, Refusal):
            if record.line == 1 and "longer" in record.reason:
                raise FileRefusedError(f"line 1: {record.reason}")
            continue
        check_width(record)
        header = whole_header(record, records, named)
        if header.is_complete:
            header.title_unit = unit
            return header
        unit = weight_unit(title_of(record[1])) or unit
        best = max(best, header, key=lambda each: each.score)
    raise NoHeaderError(best.why_incomplete())


def _pass_over(
    above: Header, records: Records, named: NamedColumns
) -> Generator[Refusal | Skipped, None, Header | None]:
    """Go through a table of other things, such as steps, and return the next header.

    A line that seems to hold a pressure is refused, so that it is not lost in silence.
    """
    unit = above.title_unit
    names_a_half = any(half_named_in(name) and not is_derived(name) for name in above.cells)
    for record in records:
        if isinstance(record, Refusal):
            yield record
            continue
        header = _as_header(record, records, named)
        if header:
            header.title_unit = unit
            return header
        line, cells = record
        may_hold_a_pressure = names_a_half or any(map(is_like_a_pressure, cells))
        if "".join(cells[above.width :]).strip():
            # The "header" may have been a remark among the readings.
            yield Refusal(line, f"it does not fit line {above.line}, which reads as a header")
        elif may_hold_a_pressure and any(map(has_a_date, cells)):
            reason = f"line {above.line} has no header that is known for it; rename that"
            yield Refusal(line, f"it seems to hold a pressure, but {reason}")
        elif "".join(cells).strip():
            unit = weight_unit(title_of(cells)) or unit
            yield Skipped(line, "under a header that gives no reading")
    return None


def _read_section(
    section: Section, records: Records, sheet: Sheet, named: NamedColumns
) -> Generator[Chunk | Refusal | Skipped, None, Header | None]:
    """Yield one section's chunks, and return the next header, or None at the end of the sheet."""
    yield Chunk(section, Grid.of([]))
    width = section.header.width
    size = min(_CHUNK_ROWS, _CHUNK_CELLS // width)
    header, is_over = None, False
    dates, unit = section.dates, section.header.title_unit
    while not (header or is_over):
        # Plain records are taken in bulk. Any others are looked at one by one, below.
        grid = None
        if not (dates.needs_every_row or section.header.time_parts):
            grid = records.take_grid(size, width=width, numeric_place=section.header.time_place)
        if grid:
            # Show the last record to the DateCarrier, since rows below may need its date.
            dates.complete(grid[len(grid) - 1][1])
            yield Chunk(section, grid)
            continue
        kept, is_over = [], True
        for record in itertools.islice(records, size):
            is_over = False
            if isinstance(record, Refusal):
                dates.forget()
                yield record
                continue
            header = _next_header(section, record, records, named)
            if header:
                header.title_unit = unit
                break
            if dates.takes_heading(record[1]):
                yield Skipped(record[0], "a date with no value")
            elif "".join(record[1]).strip():
                title = title_of(record[1])
                if title and section.is_prose(record[1]):
                    unit = weight_unit(title) or unit
                fit = section.fitted(record, sheet)
                if not isinstance(fit, Refusal):
                    kept.append((fit[0], dates.complete(fit[1])))
                else:
                    dates.forget()
                    yield Skipped(fit.line, NOT_A_ROW) if section.is_prose(record[1]) else fit
        if kept:
            yield Chunk(section, Grid.of(kept))
    return header


def _next_header(
    section: Section, record: Record, records: Records, named: NamedColumns
) -> Header | None:
    """Return the header that this record begins or adds units to, or None if it is a row."""
    if _DIGIT.search("".join(record[1][section.header.time_place :][:1])):
        return None
    return with_units(section.header, record, records, named) or _as_header(record, records, named)


def _as_header(record: Record, records: Records, named: NamedColumns) -> Header | None:
    return whole_header(record, records, named) if reads_as_header(record, named) else None


def _split_at_spaces(cells: list[str], width: int) -> list[str]:
    """Return a typed row split at its spaces too, if that gives one number to each column."""
    pieces = _GAP_BETWEEN_CELLS.split(" ".join(cells).strip())
    if len(pieces) < width:
        # The date and the time have a column each.
        pieces = " ".join(cells).split()
    is_whole = len(pieces) == width and all(piece[:1].isdigit() for piece in pieces)
    return pieces if is_whole else cells


def _with_its_date_whole(cells: list[str], header: Header) -> list[str]:
    """Join the cells of a date whose commas were not quoted, as in "Jul 18, 2026, 5:26 AM"."""
    at = header.time_place
    while len(cells) > header.width > at and _REST_OF_A_DATE.fullmatch(cells[at + 1]):
        if ":" in cells[at + 1] and len(header.columns("date") + header.columns("time")) > 1:
            break
        cells = [*cells[:at], f"{cells[at]},{cells[at + 1]}", *cells[at + 2 :]]
    return cells
