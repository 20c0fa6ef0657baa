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

    Without `faults`, one bad value refuses the whole row, as a form needs. With it, even if it is
    empty, the good values are kept, and the row's `fault` lists the bad ones and the given faults.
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
    # An entry that cannot be read must not cost the reading.
    entry = entry_of(cells.get("entry", "")) or "unknown"
    irregular = is_marked(cells.get(MARK, ""))
    return Row(line, patient, measured_at, values, entry, None, fault, irregular, note)
