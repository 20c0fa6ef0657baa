"""Readings from a table, recognised by what its columns mean."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace

from patients.formats.blocks import RowBlock
from patients.formats.columns import NamedColumns, unread_pressure
from patients.formats.joining import Joiner, join
from patients.formats.rows import FileRefusedError, Parsed, Refusal, Row, RowError, Skipped, quoted
from patients.formats.sections import Chunk, NoHeaderError, Section, read_sections
from patients.formats.sheets import Sheet
from patients.formats.times import DateOrder, DateOrderSurvey, hour_of_day_part
from patients.formats.titles import check_one_person
from patients.formats.values import KILOGRAMS_OR_POUNDS, UnitInDoubtError

# A table that leaves nothing to settle in this many rows is not read twice.
_PLAIN_ROWS = 3000
_LISTED = 40
_LIKE_A_PRESSURE = re.compile(r"\s*\d{2,3} ?/ ?\d{2,3}\b")


class Table:
    """Opening settles what holds for the whole file; iterating streams its rows."""

    def __init__(
        self,
        sheets: Sequence[Sheet],
        *,
        patient: str | None,
        date_order: DateOrder | None,
        named: NamedColumns,
    ) -> None:
        self._patient, self._named = patient, named
        self.notes: list[str] = []
        self._sheets: list[Sheet] = []
        survey = _Survey(settle_order=date_order is None)
        faults = []
        for sheet in sheets:
            try:
                survey.read(read_sections(sheet, named, patient))
                self._sheets.append(sheet)
            except NoHeaderError as error:
                faults.append(error)
                self.notes.append(f"The sheet {quoted(sheet.name)} was not read: {error}.")
        if not self._sheets:
            raise faults[0] if faults else FileRefusedError("the workbook has no sheet")
        if not survey.names_patients:
            check_one_person(self._sheets)
        self._order, grounds = (
            (date_order, f"{date_order}, as given") if date_order else survey.dates.decide()
        )
        self.layout = sheets[0].layout | survey.layout() | {"date order": grounds}
        if self._sheets[0].name:
            self.layout["sheets"] = ", ".join(quoted(sheet.name) for sheet in self._sheets)
        if survey.names_patients and patient:
            self.notes.append(
                "The file has a patient column; --patient fills only its empty cells."
            )

    def __iter__(self) -> Iterator[Parsed | RowBlock]:
        for sheet in self._sheets:
            for item in self._read(sheet):
                if isinstance(item, Refusal) and len(self._sheets) > 1:
                    item = replace(item, reason=f"{item.reason} (sheet {quoted(sheet.name)})")
                yield item

    def _read(self, sheet: Sheet) -> Iterator[Parsed | RowBlock]:
        with closing(Joiner()) as joiner:
            for chunk in read_sections(sheet, self._named, self._patient):
                if not isinstance(chunk, Chunk):
                    yield chunk
                elif chunk.records:
                    self._note_assumed_times(chunk)
                    yield from self._rows(chunk, joiner)
            for parts in joiner.moments():
                yield from join(parts)

    def _note_assumed_times(self, chunk: Chunk) -> None:
        notes = []
        if chunk.section.dates.carried:
            notes.append("Rows with a time and no date were given the date above them.")
        if clock := chunk.section.readers[0].columns.get("time"):
            cells = {cell.strip().lower() for cell in set(chunk.records.columns[clock.place])}
            notes += [
                f"The time {quoted(cell)} was taken as {hour}, unless its date gives one."
                for cell in sorted(cells)
                if (hour := hour_of_day_part(cell))
            ]
        self.notes += [note for note in notes if note not in self.notes]

    def _rows(self, chunk: Chunk, joiner: Joiner) -> Iterator[Parsed | RowBlock]:
        readers = chunk.section.readers
        if chunk.section.header.is_long:
            for record in chunk.records:
                row = readers[0].row(record, self._order)
                if isinstance(row, Row):
                    joiner.add(row)
                else:
                    yield row
            return
        # With several readings on a row, a fault in the cells that they share is told once.
        told: set[Refusal | Skipped] = set()
        for reader in readers:
            for item in reader.rows(chunk.records, self._order):
                if isinstance(item, Refusal | Skipped):
                    if item in told:
                        continue
                    told.add(item)
                yield item


class _Survey:
    """A first pass, for what no single row can tell."""

    def __init__(self, *, settle_order: bool) -> None:
        self._settle_order = settle_order
        self.dates = DateOrderSurvey()
        self.names_patients = False
        self._described: dict[str, dict[str, None]] = defaultdict(dict)
        self._people: dict[str, str] = {}

    def read(self, chunks: Iterator[Chunk | Refusal | Skipped]) -> None:
        rows = 0
        for chunk in chunks:
            if not isinstance(chunk, Chunk):
                continue
            if not chunk.records:
                self._see_header(chunk.section)
            if self._settle_order:
                self._see_dates(chunk)
            needs_every_row = [
                self._check_weights(chunk),
                self._check_people(chunk),
                self._check_unread(chunk),
            ]
            rows += len(chunk.records)
            if rows >= _PLAIN_ROWS and not (self.dates.is_needed or any(needs_every_row)):
                return

    def layout(self) -> dict[str, str]:
        return {
            topic: ", ".join(list(items)[:_LISTED]) + (", …" if len(items) > _LISTED else "")
            for topic, items in self._described.items()
            if items
        }

    def _see_header(self, section: Section) -> None:
        header = section.header
        self.names_patients |= bool(header.columns("patient"))
        for topic, items in section.description.items():
            self._described[topic] |= dict.fromkeys(items)
        self.dates.see_header(header.line, header.cells[section.time_place])

    def _see_dates(self, chunk: Chunk) -> None:
        reader = chunk.section.readers[0]
        places = [reader.columns[role].place for role in ("date", "time") if role in reader.columns]
        for line, cells in chunk.records:
            for place in places:
                self.dates.see(line, cells[place])

    def _check_weights(self, chunk: Chunk) -> bool:
        """One weight in doubt puts the unit of all in doubt."""
        is_long = chunk.section.header.is_long
        role = "value" if is_long else "weight_kg"
        readers = [
            reader
            for reader in chunk.section.readers
            if role in reader.columns
            and (is_long or reader.columns[role].unit == KILOGRAMS_OR_POUNDS)
        ]
        for reader in readers:
            for line, cells in chunk.records:
                try:
                    reader.values(cells)
                except UnitInDoubtError as error:
                    header = quoted(reader.columns[role].header)
                    fix = f"give --column weight_kg={header}, or weight_lb or weight_st"
                    raise FileRefusedError(
                        f"line {line}: {error}; {'add a unit column' if is_long else fix}"
                    ) from None
                except RowError:
                    continue
        return bool(readers)

    def _check_unread(self, chunk: Chunk) -> bool:
        """A pressure in a column that is not read could be urgent."""
        possible = chunk.section.header.possible_pressures
        for place, name in possible.items():
            for line, cells in chunk.records:
                if place < len(cells) and _LIKE_A_PRESSURE.match(cells[place]):
                    raise unread_pressure(line, name)
        return bool(possible)

    def _check_people(self, chunk: Chunk) -> bool:
        """A shared cuff's export must not all go to one patient."""
        header = chunk.section.header
        columns = [] if header.columns("patient") else header.columns("person")
        for column in columns:
            for line, cells in chunk.records:
                person = cells[column.place].strip() if column.place < len(cells) else ""
                is_row = person.strip("-") and not chunk.section.is_prose(cells)
                if is_row and self._people.setdefault(column.header, person) != person:
                    name = quoted(column.header)
                    raise FileRefusedError(
                        f"line {line}: the column {name} names more than one person; give "
                        f"--column patient={name} if it holds identifiers, split the file, or "
                        f"give --column ignore={name} if all are one patient"
                    )
        return bool(columns)
