"""This module builds a table's header from its own line and the lines around it.

A header may have a second line of names or a line of units, or be missing altogether.

A record is a line's number and its cells. `named` holds the user's --column options, which may name
a column by its number, as in "#3". A column's "place" is its index.
"""

import itertools
from collections import Counter
from collections.abc import Sequence

from patients.formats import ceilings
from patients.formats.headers import is_derived, meaning_of, occasion_of, pressure_by_contents
from patients.formats.rows import Refusal
from patients.formats.sheets.delimited import Record
from patients.formats.sheets.lookahead import Records
from patients.formats.tables.columns import Header, NamedColumns, is_a_place_name, place_name
from patients.formats.times.parsing import has_a_date
from patients.formats.units import SIZES, is_unit, unit_name
from patients.formats.values import is_like_a_pressure, is_like_a_pressure_in_cmhg

_ROWS_LOOKED_AT = 30


def reads_as_header(record: Record, named: NamedColumns) -> bool:
    """Return whether a line among the rows is another header.

    Files joined end to end repeat their header, and some exports hold several tables.
    """
    line, cells = record
    names = [cell.strip() for cell in cells if cell.strip()]
    if not 1 < len(names) <= ceilings.MAX_COLUMNS:
        return False
    if any(name[0].isdigit() and not name[-1].isalpha() for name in names):
        return False
    # Columns that are named by their number would make a header of any line.
    header = Header(line, cells, {k: v for k, v in named.items() if not is_a_place_name(k)})
    return header.has_time and not has_a_date(cells[header.time_place])


def whole_header(record: Record, records: Records, named: NamedColumns) -> Header:
    """Return the header that begins with this record.

    A second line of names is taken from `records`. If the record is really the first reading of a
    table with no header, it is put back.
    """
    line, cells = record
    header = Header(line, cells, named if "".join(cells).strip() else {})
    if not header.has_time:
        return header
    numbered = [cell.strip() for place, cell in enumerate(cells) if place_name(place) in named]
    holds_values = any(cell[:1].isdigit() or has_a_date(cell) for cell in numbered)
    if holds_values and not reads_as_header(record, named):
        records.put_back(record)
        return _header_helped_by_rows(line, [], records, named)
    below = _second_line(header, records)
    repeated = _repeated(cells)
    if below:
        line, cells = below[0], _stacked(cells, below[1])
        next(records)
    elif repeated:
        # The line above may tell the repeated names apart.
        stacked = _stacked(records.above, cells)
        grouped = [stacked[at] if at in repeated else cell for at, cell in enumerate(cells)]
        if all(meaning_of(grouped[at]) or is_derived(grouped[at]) for at in repeated):
            cells = grouped
    return _header_helped_by_rows(line, cells, records, named)


def with_units(
    header: Header, record: Record, records: Records, named: NamedColumns
) -> Header | None:
    """Return the header with units added, if `record` is the line of units under it, or None."""
    line, units = record
    if line != header.line + 1 or not any(is_unit(unit) and not unit.isdigit() for unit in units):
        return None
    pairs = zip(header.cells, itertools.chain(units, itertools.repeat("")), strict=False)
    cells = [
        f"{name} ({unit.strip(' ()[]')})"
        if is_unit(unit) and not unit_name(name).endswith(unit_name(unit))
        else name
        for name, unit in pairs
    ]
    combined = _header_helped_by_rows(line, cells, records, named)
    return combined if combined.is_complete else None


def _header_helped_by_rows(
    line: int, cells: list[str], records: Records, named: NamedColumns
) -> Header:
    """Return the header, using its first rows too: cells like 134/86 show a pressure."""
    coming = (each for each in records.peek(_ROWS_LOOKED_AT) if not isinstance(each, Refusal))
    rows = [row for _, row in itertools.takewhile(lambda r: not reads_as_header(r, named), coming)]
    # In text, cells past the header are a fault of their row. A workbook's are a column.
    if not records.is_text or any(map(is_a_place_name, named)):
        width = min(max(map(len, rows), default=0), ceilings.MAX_COLUMNS)
        cells = cells + [place_name(place) for place in range(len(cells), width)]
    header = Header(line, cells, named)
    if header.is_long or not header.has_time:
        return header
    header.recognise_stand_ins(records.sheet_name)
    for place, name in header.unknown.items():
        column = [row[place] for row in rows if place < len(row)]
        meaning = pressure_by_contents(name)
        if (
            meaning
            and not is_a_place_name(name)
            and any(is_like_a_pressure(cell) or is_like_a_pressure_in_cmhg(cell) for cell in column)
        ):
            header.recognise(place, meaning)
    return header


def _second_line(header: Header, records: Records) -> Record | None:
    """Return the next line if it continues the header, as Sys and Dia do under "Morning"."""
    for record in [] if header.may_be_personal else records.peek(1):
        if isinstance(record, Refusal) or "".join(record[1][header.time_place :][:1]).strip():
            return None
        names = [cell.strip() for cell in record[1] if cell.strip()]
        known = [name for name in names if not is_unit(name) and _names_a_part(name)]
        is_apart = Header(*record, {}).columns("date") or any(map(is_like_a_pressure, names))
        if len(known) > 1 and not is_apart:
            return record
    return None


def _names_a_part(name: str) -> bool:
    """Return whether a cell names a measure, or an occasion such as "Morning"."""
    meaning = meaning_of(name)
    return meaning.role in SIZES if meaning else name[0].isalpha() and bool(occasion_of(name))


def _repeated(cells: Sequence[str]) -> set[int]:
    """Return the places of the known names that stand more than once."""
    names = [cell.strip() for cell in cells]
    counts = Counter(names)
    return {at for at, name in enumerate(names) if counts[name] > 1 and meaning_of(name)}


def _stacked(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    """Return two lines of names as one. A merged cell is written above the first of its columns."""
    names, group = [], ""
    counts = Counter(cell.strip() for cell in lower)
    for top, name in itertools.zip_longest(
        map(str.strip, upper), map(str.strip, lower), fillvalue=""
    ):
        meaning = meaning_of(top)
        group = "" if meaning and meaning.role not in SIZES else top or group
        both = f"{group} {name}".strip()
        stands_alone = counts[name] == 1 and not (meaning_of(both) or is_derived(both))
        if not name:
            names.append(top)
        else:
            names.append(name if stands_alone and meaning_of(name) else both)
    return names
