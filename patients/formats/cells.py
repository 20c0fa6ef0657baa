"""This module makes a row from cells that are named by field, as forms and JSON send them.

It refuses the same values as the readers of files do.
"""

from patients.formats.annotations import MARK, NOTE, is_marked
from patients.formats.headers import entry_of
from patients.formats.rows import Cells, Parsed, Refusal, Row, Skipped
from patients.formats.times.parsing import DateOrder, parse_time
from patients.formats.values import Faults, parse_values, salvage
from patients.identifiers import check_identifier, normalise_identifier
from patients.refusals import RowError


def parse_row(
    line: int, cells: Cells, *, date_order: DateOrder | None = None, faults: Faults | None = None
) -> Parsed:
    """Return the cells as a Row, or as a Refusal or Skipped if they are no reading.

    `faults` chooses what a bad value does. If it is None, the whole row is refused, as a form
    needs. If it is a dict, the good values are kept. The dict maps a measure's name to its error:
    the caller passes the errors that it has already found, or `{}`, and this function adds to it.
    The row's `fault` then describes them all.
    """
    try:
        patient = normalise_identifier(cells["patient"])
        check_identifier(patient)
        measured_at = parse_time(cells.get("measured_at", ""), date_order)
        note = cells.get(NOTE, "")
        values, fault = salvage(
            parse_values(cells, faults), faults or {}, has_note=bool(note.strip())
        )
    except RowError as error:
        return Refusal(line, str(error))
    if not (any(values.in_order()) or note.strip()):
        return Skipped(line)
    # `entry` is how the reading was entered, such as "device". An unknown word refuses nothing.
    entry = entry_of(cells.get("entry", "")) or "unknown"
    irregular = is_marked(cells.get(MARK, ""))
    return Row(
        line, patient, measured_at, values, entry, fault=fault, irregular=irregular, note=note
    )
