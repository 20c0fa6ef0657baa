"""A row from its named cells. Forms and JSON end here, and refuse what a file would."""

from patients.formats.headers import entry_of
from patients.formats.rows import Cells, Parsed, Refusal, Row, Skipped
from patients.formats.times.parsing import DateOrder, parse_time
from patients.formats.values import parse_values
from patients.identifiers import check_identifier, normalise_identifier
from patients.refusals import RowError


def parse_row(line: int, cells: Cells, *, date_order: DateOrder | None = None) -> Parsed:
    try:
        patient = normalise_identifier(cells["patient"])
        check_identifier(patient)
        measured_at = parse_time(cells.get("measured_at", ""), date_order)
        values = parse_values(cells)
    except RowError as error:
        return Refusal(line, str(error))
    # A mark that cannot be read must not cost the reading.
    entry = entry_of(cells.get("entry", "")) or "unknown"
    return Row(line, patient, measured_at, values, entry) if any(values) else Skipped(line)
