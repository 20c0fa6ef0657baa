"""A row from its named cells. Forms and JSON end here, and refuse what a file would."""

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
    """A bad value refuses the row, as a form needs. Given `faults`, even none, the other values
    are kept, and the row reports what was left out along with those."""
    try:
        patient = normalise_identifier(cells["patient"])
        check_identifier(patient)
        measured_at = parse_time(cells.get("measured_at", ""), date_order)
        values, fault = salvage(parse_values(cells, faults), faults or {})
    except RowError as error:
        return Refusal(line, str(error))
    if not any(values):
        return Skipped(line)
    # An entry that cannot be read must not cost the reading.
    entry = entry_of(cells.get("entry", "")) or "unknown"
    irregular, note = is_marked(cells.get(MARK, "")), cells.get(NOTE, "")
    return Row(line, patient, measured_at, values, entry, None, fault, irregular, note)
