"""This module has the checks that span one file's tables: its sections, sheets or zipped files.

`named` holds the user's --column options, by header or by a column's number, as in "#3".
"""

import itertools
from collections.abc import Sequence
from pathlib import PurePosixPath

from patients.formats import ceilings
from patients.formats.headers import meaning_of
from patients.formats.rows import FileRefusedError, Refusal
from patients.formats.sheets.opening import Sheet
from patients.formats.tables.columns import Header, NamedColumns, place_name, shown
from patients.formats.tables.sections import headers_of
from patients.formats.tables.unread import is_a_pair
from patients.formats.times.parsing import has_a_date
from patients.formats.units import SIZES
from patients.formats.values import is_like_a_pressure
from patients.refusals import quoted


def check_named_columns(sheets: Sequence[Sheet], named: NamedColumns) -> None:
    """Refuse the file if --column names a header that none of its tables has."""
    unmatched, has_tables = set(named), False
    headers = (header for sheet in sheets for header in headers_of(sheet, named))
    for header in headers if named else ():
        has_tables = True
        unmatched.intersection_update(header.unmatched_names)
        if not unmatched:
            break
    if unmatched and has_tables:
        raise FileRefusedError(f"--column names {quoted(min(unmatched))}, which the header lacks")
    if named and len(sheets) > 1:
        firsts = (next(headers_of(sheet, named), None) for sheet in sheets)
        _check_numbered([header for header in firsts if header], named)


def _check_numbered(headers: list[Header], named: NamedColumns) -> None:
    """Refuse a --column by number that would turn another sheet's pulse, say, into a weight."""
    for place, cells in enumerate(itertools.zip_longest(*(each.cells for each in headers))):
        names = set(filter(None, cells))
        given = named.get(place_name(place))
        if given and len(names) > 1:
            for name in sorted(names):
                own = meaning_of(name)
                if own and own.role in SIZES and own.role != given.role:
                    raise FileRefusedError(
                        f"--column names {place_name(place)}, which is {shown(name)} on one sheet "
                        "and something else on another; name the column by its header"
                    )


def check_one_folder(sheets: Sequence[Sheet]) -> None:
    """Refuse an archive with readings in several folders, which may be several people's."""
    folders = sorted({str(PurePosixPath(sheet.name).parent) for sheet in sheets})
    if len(folders) > 1:
        raise FileRefusedError(
            f"the folders {quoted(folders[0])} and {quoted(folders[1])} both have readings, which "
            "may be different people's; unpack the archive, and give this patient's files"
        )


def first_pressure(sheet: Sheet, named: NamedColumns) -> int | None:
    """Return the line at which a sheet with no usable header seems to hold pressures."""
    top = itertools.islice(sheet.records(), ceilings.MAX_LINES_ABOVE_HEADER)
    records = [each for each in top if not isinstance(each, Refusal) and any(each[1])]
    for (line, cells), (_, below) in itertools.pairwise([*records, (0, [])]):
        if any(map(has_a_date, cells)):
            # Under a header, two numbers side by side may be anything.
            has_header = not any(map(has_a_date, records[0][1]))
            pairs = () if has_header else itertools.pairwise(cells)
            if any(map(is_like_a_pressure, cells)) or any(is_a_pair([a], [b]) for a, b in pairs):
                return line
        elif Header(line, cells, named).has_pressures and any(c[:1].isdigit() for c in below):
            return line
    return None
