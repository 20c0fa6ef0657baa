"""A sheet as sections: each header, and the records under it."""

import itertools
import re
from collections.abc import Generator, Iterator
from dataclasses import dataclass

from patients.formats import limits
from patients.formats.columns import Header, NamedColumns, describe
from patients.formats.delimited import Record
from patients.formats.rows import FileRefusedError, Refusal, Skipped, quoted
from patients.formats.sheets import Sheet, check_width, fitted
from patients.formats.table_rows import NOT_A_ROW, RowReader
from patients.formats.units import is_unit

_CHUNK_CELLS = 20_000
_DIGIT = re.compile(r"\d")


class NoHeaderError(FileRefusedError):
    """A sheet holds no table of readings."""


class Section:
    def __init__(self, header: Header, patient: str | None) -> None:
        if not (header.columns("patient") or patient):
            raise FileRefusedError("there is no patient column; name the owner with --patient")
        readings = header.readings()
        self.header = header
        self.description = describe(readings, header)
        self.readers = [RowReader(header, columns, patient) for columns in readings]
        used = [column for columns in readings for column in columns.values()]
        self.time_place = (header.columns("date") or header.columns("time"))[0].place
        # Unnamed columns at the end come from a trailing separator.
        self.width = max(place for place, cell in enumerate(header.cells, start=1) if cell)
        self.needed = 1 + max(
            column.place for column in used + header.columns("kind") * header.is_long
        )


@dataclass(frozen=True)
class Chunk:
    section: Section
    records: list[Record]


def read_sections(
    sheet: Sheet, named: NamedColumns, patient: str | None
) -> Iterator[Chunk | Refusal | Skipped]:
    """Each section begins with an empty chunk. What stands above the first is passed over."""
    records = sheet.records()
    section: Section | None = Section(_first_header(records, named), patient)
    while True:
        header = yield from _read_section(section, records, sheet, named)
        if header is None:
            return
        section = None
        if header.is_complete:
            try:
                section = Section(header, patient)
            except FileRefusedError as error:
                yield Refusal(header.line, f"the rows under this header were not read: {error}")


def _first_header(records: Iterator[Record | Refusal], named: NamedColumns) -> Header:
    best = Header(0, [], named)
    for record in itertools.islice(records, limits.MAX_LINES_ABOVE_HEADER + 1):
        if isinstance(record, Refusal):
            if record.line == 1 and "longer" in record.reason:
                raise FileRefusedError(f"line 1: {record.reason}")
            continue
        check_width(record)
        header = Header(*record, named)
        if header.is_complete:
            if unmatched := header.unmatched_names:
                raise NoHeaderError(
                    f"--column names {quoted(unmatched[0])}, which the header lacks"
                )
            return header
        best = max(best, header, key=lambda each: each.score)
    raise NoHeaderError(best.why_incomplete())


def _read_section(
    section: Section | None, records: Iterator[Record | Refusal], sheet: Sheet, named: NamedColumns
) -> Generator[Chunk | Refusal | Skipped, None, Header | None]:
    """Return the next header. With no `section`, the table is of other things, such as steps."""
    if section is None:
        for record in records:
            if isinstance(record, Refusal):
                yield record
            elif header := _as_header(record, named):
                return header
            elif "".join(record[1]).strip():
                yield Skipped(record[0], "under a header that gives no reading")
        return None

    yield Chunk(section, [])
    width, place, header = section.width, section.time_place, None
    chunk: list[Record] = []
    for record in records:
        if isinstance(record, Refusal):
            yield record
            continue
        cells = record[1]
        # Nearly every record passes this test, and so costs no other.
        if len(cells) != width or not cells[place][:1].isdigit():
            if not "".join(cells).strip():
                continue
            if header := _next_header(section, record, named):
                break
            record = fitted(record, needed=section.needed, width=width, sheet=sheet)
            if isinstance(record, Refusal):
                yield (
                    Skipped(record.line, NOT_A_ROW)
                    if section.readers[0].is_prose(cells)
                    else record
                )
                continue
        chunk.append(record)
        if len(chunk) * width >= _CHUNK_CELLS:
            yield Chunk(section, chunk)
            chunk = []
    yield Chunk(section, chunk)
    return header


def _next_header(section: Section, record: Record, named: NamedColumns) -> Header | None:
    if _DIGIT.search("".join(record[1][section.time_place :][:1])):
        return None
    return _with_units(section.header, record, named) or _as_header(record, named)


def _as_header(record: Record, named: NamedColumns) -> Header | None:
    """Files joined end to end repeat their header, and some exports hold several tables."""
    line, cells = record
    names = [cell.strip() for cell in cells if cell.strip()]
    if not 1 < len(names) <= limits.MAX_COLUMNS or any(name[0].isdigit() for name in names):
        return None
    header = Header(line, cells, named)
    return header if header.has_time else None


def _with_units(header: Header, record: Record, named: NamedColumns) -> Header | None:
    """The header again, if the line under it gives its units."""
    line, units = record
    if line != header.line + 1 or not any(is_unit(unit) and not unit.isdigit() for unit in units):
        return None
    pairs = zip(header.cells, itertools.chain(units, itertools.repeat("")), strict=False)
    cells = [f"{name} ({unit.strip(' ()[]')})" if is_unit(unit) else name for name, unit in pairs]
    combined = Header(line, cells, named)
    return combined if combined.is_complete else None
