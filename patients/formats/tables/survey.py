"""This module makes a first pass over a table, to learn what no single row can tell.

That is the order of day and month, the unit of weights, whether the rows are of several people, and
whether a column that is not read holds pressures. Any doubt refuses the file before a row is
stored.
"""

from collections import defaultdict
from collections.abc import Iterator

from patients.formats.annotations import NOTE
from patients.formats.rows import Refusal, Skipped
from patients.formats.sheets.opening import Sheet, TextSheet
from patients.formats.tables.customs import Backgrounds
from patients.formats.tables.sections import Chunk, Section
from patients.formats.tables.unread import People, check_pressures
from patients.formats.tables.weights import Weights
from patients.formats.text import check_legible
from patients.formats.times.parsing import DateOrderSurvey

# The first pass stops after this many rows, unless a check needs to see them all.
_PLAIN_ROWS = 3000
# The most columns or units that the report lists under one topic.
_LISTED = 40


class Survey:
    """A Survey gathers what the first pass finds, across all the sheets of a file."""

    def __init__(self, backgrounds: Backgrounds, *, settle_order: bool) -> None:
        self._settle_order = settle_order
        self.dates, self.weights, self._people = DateOrderSurvey(), Weights(backgrounds), People()
        self.names_patients = False
        self.is_in_english = True
        self.may_garble_notes = False
        self._described: dict[str, dict[str, None]] = defaultdict(dict)

    def read(self, sheet: Sheet, chunks: Iterator[Chunk | Refusal | Skipped]) -> None:
        """Look at a sheet's rows, and stop early once no check needs to see more."""
        rows = 0
        for chunk in chunks:
            if not isinstance(chunk, Chunk):
                continue
            # An empty chunk marks the start of a section, which is a header and the rows under it.
            if not chunk.records:
                self._see_header(chunk.section)
                if isinstance(sheet, TextSheet) and sheet.is_encoding_assumed:
                    self.may_garble_notes |= bool(chunk.section.header.annotations(NOTE))
            if self._settle_order:
                self._see_dates(chunk)
            needs_every_row = [
                self.weights.check(chunk),
                self._people.check(chunk),
                check_pressures(chunk),
                _check_identifiers(sheet, chunk),
            ]
            rows += len(chunk.records)
            if rows >= _PLAIN_ROWS and not (self.dates.is_needed or any(needs_every_row)):
                return

    def layout(self) -> dict[str, str]:
        """Return the columns and units that were found, for the report."""
        return {
            topic: ", ".join(list(items)[:_LISTED]) + (", …" if len(items) > _LISTED else "")
            for topic, items in self._described.items()
            if items
        }

    def _see_header(self, section: Section) -> None:
        header = section.header
        self.names_patients |= bool(header.columns("patient"))
        self.is_in_english &= header.is_in_english
        for topic, items in section.description.items():
            self._described[topic] |= dict.fromkeys(items)
        self.dates.see_header(header.line, header.cells[header.time_place])

    def _see_dates(self, chunk: Chunk) -> None:
        places = {
            reader.columns[role].place
            for reader in chunk.section.readers
            for role in ("date", "time")
            if role in reader.columns
        }
        for line, cells in chunk.records:
            for place in places:
                self.dates.see(line, cells[place])


def _check_identifiers(sheet: Sheet, chunk: Chunk) -> bool:
    """Refuse garbled identifiers, which would enrol patients who do not exist.

    Return whether later rows need checking too.
    """
    columns = chunk.section.header.columns("patient")
    if not (columns and isinstance(sheet, TextSheet) and sheet.is_encoding_assumed):
        return False
    for line, cells in chunk.records:
        check_legible(line, cells[columns[0].place])
    return True
