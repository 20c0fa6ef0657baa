"""This module reads the readings of a file of tables, whose columns are recognised by meaning.

`Table` reads the file twice. The first pass (`survey`) decides the order of dates and the unit of
weights, and may refuse the file. The second yields the rows. A "long" table has one value on each
row, so its rows are joined into readings. The samples of a watch or a worn oximeter are "thinned"
to a few.
"""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace

from patients.formats.blocks import RowBlock
from patients.formats.joining import Joiner, join
from patients.formats.oximeters import OximeterSamples
from patients.formats.rows import FileRefusedError, Parsed, Refusal, Row, Skipped
from patients.formats.sheets.opening import Sheet, has_semicolons
from patients.formats.tables.columns import NamedColumns
from patients.formats.tables.customs import Backgrounds
from patients.formats.tables.sections import Chunk, NoHeaderError, read_sections
from patients.formats.tables.several import check_named_columns, check_one_folder, first_pressure
from patients.formats.tables.survey import Survey
from patients.formats.tables.titles import check_one_person
from patients.formats.times.parsing import DateOrder, hour_of_day_part
from patients.refusals import quoted


class Table:
    """A Table is an opened file of one or more sheets, which yields its rows when iterated.

    Opening it makes a first pass, which settles what holds for the whole file or refuses it.
    """

    def __init__(
        self,
        sheets: Sequence[Sheet],
        *,
        patient: str | None,
        date_order: DateOrder | None,
        named: NamedColumns,
        backgrounds: Backgrounds,
    ) -> None:
        self._patient, self._named = patient, named
        self.notes: list[str] = []
        self._sheets: list[Sheet] = []
        self._order: DateOrder | None
        survey = Survey(backgrounds, settle_order=date_order is None)
        self._unread_pressures: list[Refusal] = []
        self._has_several_sheets = len(sheets) > 1
        check_named_columns(sheets, named)
        self._survey(sheets, survey)
        if not survey.names_patients:
            check_one_folder(self._sheets)
            check_one_person(self._sheets)
        if date_order:
            self._order, grounds = date_order, f"{date_order}, as given"
        else:
            self._order, grounds = survey.dates.decide(
                is_day_first_country=lambda: (
                    not survey.is_in_english
                    or has_semicolons(self._sheets[0])
                    or backgrounds(patient or "").writes_the_day_first
                )
            )
        if self._order == "mdy":
            survey.weights.check_month_first()
        if survey.weights.are_assumed:
            self.notes.append("Weights that name no unit were taken for kilograms.")
        if survey.may_garble_notes:
            self.notes.append(
                "Notes were read as Windows-1252. If they are in another script, give --encoding."
            )
        self.layout = self._sheets[0].layout | survey.layout() | {"date order": grounds}
        if self._sheets[0].name:
            self.layout["sheets"] = ", ".join(quoted(sheet.name) for sheet in self._sheets)
        if survey.names_patients and patient:
            self.notes.append(
                "The file has a patient column; --patient fills only its empty cells."
            )

    def __iter__(self) -> Iterator[Parsed | RowBlock]:
        yield from self._unread_pressures
        for sheet in self._sheets:
            where = self._where(sheet)
            for item in self._read(sheet):
                if isinstance(item, Refusal) and where:
                    item = replace(item, reason=item.reason + where)
                elif isinstance(item, Row) and item.fault:
                    item = replace(item, fault=item.fault + where)
                yield item

    def _survey(self, sheets: Sequence[Sheet], survey: Survey) -> None:
        """Keep the sheets that hold readings, and say why the others are not read."""
        faults = []
        for sheet in sheets:
            try:
                survey.read(sheet, read_sections(sheet, self._named, self._patient))
                self._sheets.append(sheet)
            except NoHeaderError as error:
                faults.append(f"{error}{self._where(sheet)}")
                self.notes.append(f"The sheet {quoted(sheet.name)} was not read: {error}.")
                line = first_pressure(sheet, self._named)
                if line:
                    reason = f"a sheet that seems to hold pressures was not read: {faults[-1]}"
                    self._unread_pressures.append(Refusal(line, reason))
            except FileRefusedError as error:
                raise FileRefusedError(f"{error}{self._where(sheet)}") from None
        if not self._sheets:
            raise NoHeaderError(faults[0] if faults else "the workbook has no sheet")

    def _where(self, sheet: Sheet) -> str:
        """Return the words that name a sheet in a refusal, if the file has several."""
        return f" (sheet {quoted(sheet.name)})" if self._has_several_sheets else ""

    def _read(self, sheet: Sheet) -> Iterator[Parsed | RowBlock]:
        """Yield one sheet's rows. Those that must be joined or thinned come after the others."""
        is_from_apple = False
        with closing(Joiner()) as joiner, closing(Joiner()) as held_back:
            oximeter = OximeterSamples(held_back)
            for chunk in read_sections(sheet, self._named, self._patient):
                if not isinstance(chunk, Chunk):
                    yield chunk
                elif chunk.records:
                    # A column that names each row's app marks a table made from Apple Health.
                    is_from_apple |= bool(chunk.section.header.columns("app"))
                    self._note_assumed_times(chunk)
                    rows = self._rows(chunk, joiner)
                    yield from oximeter.hold_back(rows) if _may_be_a_stream(chunk) else rows
            if is_from_apple:
                yield from joiner.drop_pulses_without_a_pressure()
                yield from joiner.watch_samples()
            for parts in joiner.moments():
                yield from oximeter.hold_back(join(parts))
            yield from oximeter.thinned()

    def _note_assumed_times(self, chunk: Chunk) -> None:
        """Add a note for each way in which a date or a time of day was filled in."""
        notes = []
        if chunk.section.dates.carried:
            notes.append("Rows with a time and no date were given the date above them.")
        for reader in chunk.section.readers:
            cells = {reader.day_part}
            for role in ("time",) if "time" in reader.columns else ("half",):
                column = reader.columns.get(role)
                if column:
                    cells.update(chunk.records.columns[column.place])
            for cell in sorted({cell.strip().lower() for cell in cells}):
                hour = hour_of_day_part(cell)
                if hour:
                    notes.append(
                        f"The time {quoted(cell)} was taken as {hour}, unless its date gives one."
                    )
        self.notes += [note for note in dict.fromkeys(notes) if note not in self.notes]

    def _rows(self, chunk: Chunk, joiner: Joiner) -> Iterator[Parsed | RowBlock]:
        """Yield a chunk's rows. A long table's values go to `joiner`, to be joined later."""
        readers = chunk.section.readers
        if chunk.section.header.is_long:
            apps = chunk.section.header.columns("app")
            for record in chunk.records:
                row = readers[0].row(record, self._order)
                if isinstance(row, Row):
                    joiner.add(row, source=record[1][apps[0].place] if apps else "")
                else:
                    yield row
            return
        # With several readings on a row, a fault in the cells that they share is reported once.
        reported: set[Refusal | Skipped] = set()
        for reader in readers:
            for item in reader.rows(chunk.records, self._order):
                if isinstance(item, Refusal | Skipped):
                    if item in reported:
                        continue
                    reported.add(item)
                yield item


def _may_be_a_stream(chunk: Chunk) -> bool:
    """Return whether the rows may be an oximeter's samples, which are thinned."""
    header = chunk.section.header
    # Our own export, known by this column, holds stored readings and must read back whole.
    return bool(header.columns("spo2")) and "received_at" not in header.cells
