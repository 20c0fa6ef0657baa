"""This module turns the records under one header into rows of readings.

`RowReader.row` reads one record, and is the definition. `RowReader.rows` gives the same results for
many records a column at a time, which is much faster.

A record is a line's number and its cells. A column's "role" is what it holds, and the keys of SIZES
are the roles of the measures. A "wide" table has a column for each measure. A "long" one has one
value on each row, beside the "kind" that names its measure. A "mark" is a cuff's sign of an
irregular heartbeat, and a "fault" says why one value was left out of a row.
"""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import partial, reduce

import numpy as np

from patients.formats.annotations import MARK, NOTE, annotation_named, is_marked, joined_notes
from patients.formats.blocks import RowBlock, split_iso_moments
from patients.formats.headers import (
    day_part_of,
    entry_of,
    is_derived,
    meaning_of,
    speaks_of_a_pressure,
    vocabulary,
    words,
)
from patients.formats.rows import ENTRIES, Refusal, Row, Skipped, clean_note
from patients.formats.sheets.delimited import Grid, Record
from patients.formats.spreadsheet import unescape_text
from patients.formats.tables.column_parser import ColumnParser, Texts
from patients.formats.tables.columns import Column, Header, unit_of
from patients.formats.text import UNDECODABLE
from patients.formats.times.parsing import DateOrder, gives_no_time, has_a_date, parse_time
from patients.formats.units import PRESSURE_ROLES, SIZES, is_unit, unit_name
from patients.formats.values import (
    KILOGRAMS_OR_POUNDS,
    Faults,
    checked,
    has_a_unit,
    is_like_a_pressure,
    parse_measures,
    salvage,
    with_ounces,
    with_pounds,
)
from patients.identifiers import check_identifier, normalise_identifier
from patients.instants import split_moment
from patients.measures import MEASURES, WEIGHT, Values
from patients.refusals import RowError, quoted

_Found = dict[str, float | None]

NOT_A_ROW = "a title, a footer or a summary"
# "half" is a column of AM or PM.
_TIME_ROLES = ("date", "time", "half", "zone")
# What the column parsers give for a time, and for a measure's cell, that cannot be read.
_NO_MOMENT = (2**62, 0)
_NO_NUMBERS = (np.inf,) * len(MEASURES)
_DATES_AND_CLOCKS = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?(:\d\d)+")
_LIKE_A_MEASURE = re.compile(r"(?<!\d)\d{2,3}(?!\d)")


def owner(cell: str, default: str | None) -> str:
    """Return the identifier in a patient cell, or `default` if it is empty, or raise RowError."""
    patient = normalise_identifier(unescape_text(cell.strip()) or default or "")
    if UNDECODABLE in patient:
        raise RowError("the patient's identifier has bytes that are not text; give --encoding")
    check_identifier(patient)
    return patient


class RowReader:
    """A RowReader reads one reading from each record.

    A diary with several readings on a row has a RowReader for each of them.
    """

    def __init__(
        self,
        header: Header,
        columns: dict[str, Column],
        patient: str | None,
        annotations: Sequence[Column] = (),
    ) -> None:
        self._marks, self._notes = (
            [each.place for each in annotations if each.meaning.role == role]
            for role in (MARK, NOTE)
        )
        self.header, self.columns, self._patient = header, columns, patient
        self._measures = [role for role in columns if role in SIZES]
        # The column with what a weight has over its whole stones or pounds.
        self._remainder_role = "ounces" if "ounces" in columns else "pounds"
        zones = [columns[role].unit for role in ("date", "time") if role in columns]
        self._stated_zone = max(zones, default="")
        occasions = (columns[role].meaning.occasion for role in self._measures)
        # For readings under a header like "Morning BP", where a row gives no time.
        self.day_part = day_part_of(" ".join(occasions))
        self._parsers = {
            "patient": ColumnParser(lambda cell: owner(cell, patient), failed=""),
            "entry": ColumnParser(lambda *cells: ENTRIES.index(_entry(*cells)), failed=0),
            MARK: ColumnParser(_any_marked, failed=False),
            NOTE: ColumnParser(_note, failed=""),
            **{
                role: ColumnParser(partial(self._numbers, role), failed=_NO_NUMBERS)
                for role in self._measures
            },
        }

    def row(self, record: Record, order: DateOrder | None) -> Row | Refusal | Skipped:
        """Return one record as a Row, or say why it is refused or skipped."""
        line, cells = record
        patient = ""
        faults: Faults = {}
        marks, notes = ([cells[at] for at in places] for places in (self._marks, self._notes))
        try:
            annotation = None
            if self.header.is_long and not self._kind(cells):
                # The row may hold a mark or a note in place of a value.
                annotation = self._annotation(cells)
                if not annotation:
                    return self._of_another_kind(record)
                (marks if annotation == MARK else notes).append(self.cell(cells, "value"))
            patient = self.owner(cells)
            measured_at = self._moment(order, *(self.cell(cells, role) for role in _TIME_ROLES))
            values, fault = salvage(self._values(cells, faults), faults)
        except RowError as error:
            if self.is_prose(cells):
                return Skipped(line, NOT_A_ROW)
            return Refusal(line, str(error), patient)
        irregular, note = _any_marked(*marks), _note(*notes)
        if not (any(values.in_order()) or annotation or note):
            return Skipped(line)
        entry = _entry(self.cell(cells, "entry"), self.cell(cells, "typed"))
        return Row(line, patient, measured_at, values, entry, None, fault, irregular, note)

    def rows(
        self, records: Grid, order: DateOrder | None
    ) -> Iterator[RowBlock | Row | Refusal | Skipped]:
        """Yield what `row` gives for each record of a wide table, with the good rows as one block.

        Each distinct cell is parsed once. Only the records that are no plain reading go to `row`.
        """
        lines, table = records.lines, records.columns

        def texts(*roles: str) -> list[Texts | None]:
            return [table[self.columns[r].place] if r in self.columns else None for r in roles]

        count, parsers = len(lines), self._parsers
        patients = parsers["patient"](count, *texts("patient"))
        entries = parsers["entry"](count, *texts("entry", "typed"))
        date, *others = times = texts(*_TIME_ROLES)
        is_alone = not (any(others) or self._stated_zone)
        moments = split_iso_moments(date) if date and is_alone else None
        if moments is None:
            parse = ColumnParser(
                lambda *cells: split_moment(self._moment(order, *cells)), failed=_NO_MOMENT
            )
            moments = parse(count, *times)
        # Each measure's column gives an array shaped (rows, MEASURES), with NaN for the measures
        # that it does not hold. fmax ignores NaN, and so merges them.
        values = reduce(
            np.fmax,
            (
                parsers[role](count, *texts(role, "unit", self._remainder_role))
                for role in self._measures
            ),
        )
        # Infinite where a cell is unreadable, and NaN where a row has no value.
        largest = reduce(np.fmax, values.T)
        # The last test is for a diastolic (column 1) that is not below its systolic (column 0).
        needs_a_closer_look = (
            (patients == "")
            | (moments[:, 0] == _NO_MOMENT[0])
            | ~np.isfinite(largest)
            | (values[:, 1] >= values[:, 0])
        )
        marks = parsers[MARK](count, *(table[at] for at in self._marks))
        notes = parsers[NOTE](count, *(table[at] for at in self._notes))
        clocks, offsets = moments.T
        block = RowBlock(np.array(lines), patients, clocks, offsets, values, entries, marks, notes)
        yield block[~needs_a_closer_look] if needs_a_closer_look.any() else block
        for at in np.flatnonzero(needs_a_closer_look).tolist():
            yield self.row(records[at], order)

    def cell(self, cells: Texts, role: str) -> str:
        return cells[self.columns[role].place] if role in self.columns else ""

    def owner(self, cells: Texts) -> str:
        return owner(self.cell(cells, "patient"), self._patient)

    @property
    def may_lack_a_weight_unit(self) -> bool:
        column = self.columns.get("value" if self.header.is_long else WEIGHT)
        return bool(column and column.unit in ("", KILOGRAMS_OR_POUNDS))

    def weight_with_no_unit(self, cells: Texts) -> float | None:
        """Return the row's weight if it names no unit. May raise UnitInDoubtError."""
        role, unit = WEIGHT, ""
        if self.header.is_long:
            role, unit = self._kind(cells) or ("", "")
        text = self.cell(cells, "value" if self.header.is_long else WEIGHT)
        stated = unit_name(self.cell(cells, "unit"))
        is_stated = stated in SIZES[WEIGHT] or unit not in ("", KILOGRAMS_OR_POUNDS)
        if role != WEIGHT or is_stated or has_a_unit(text):
            return None
        return self._parse_cell(WEIGHT, cells).get(WEIGHT)

    def values(self, cells: Texts, faults: list[RowError] | None = None) -> Values:
        """Return a record's values. A bad pressure raises RowError.

        So does any other bad value, unless it can be added to `faults`.
        """
        found: Faults = {}
        values = checked(self._values(cells, found))
        for role, error in found.items():
            if faults is None or role in PRESSURE_ROLES:
                raise error
            faults.append(error)
        return values

    def _values(self, cells: Texts, faults: Faults) -> Values:
        kind = self._kind(cells) if self.header.is_long else None
        found: _Found = {}
        for role in [kind[0]] if kind else self._measures:
            try:
                parsed = self._parse_cell(role, cells, faults)
            except RowError as error:
                faults[role] = error
            else:
                found |= {name: value for name, value in parsed.items() if value}
        return Values(**found)

    def is_prose(self, cells: Texts) -> bool:
        """Return whether a record that gave no reading is a title, a remark or a summary.

        In doubt it is not, so that it is reported as refused.
        """
        filled = [cell.strip() for cell in cells if cell.strip()]
        if not filled or not any(map(str.isalpha, filled[0])):
            return not any(map(str.isalnum, "".join(filled)))
        time_place = self.columns["date" if "date" in self.columns else "time"].place
        dated = time_place < len(cells) and any(map(str.isdigit, cells[time_place]))
        if dated and (len(filled) > 1 or has_a_date(cells[time_place])):
            return False
        if set(words(filled[0])) & set(vocabulary()["summary"]):
            return True
        places = [self.columns[role].place for role in (*SIZES, "value") if role in self.columns]
        if any(cells[at].strip()[:1].isdigit() for at in places if at < len(cells)):
            return False
        # Numbers of two or three digits may be measurements. Prose has at most one, or none if the
        # line also has a date or a time.
        undated, dates = _DATES_AND_CLOCKS.subn(" ", " ".join(filled))
        return len(_LIKE_A_MEASURE.findall(undated)) < (1 if dates else 2)

    def _kind(self, cells: Texts) -> tuple[str, str] | None:
        """Return the role and unit that a long table's record names, or None if unknown."""
        kinds = [cells[column.place].strip() for column in self.header.columns("kind")]
        for meaning in map(meaning_of, kinds):
            if meaning and meaning.role in SIZES:
                return meaning.role, unit_of(meaning, self.header.title_unit)
        if is_like_a_pressure(self.cell(cells, "value")) and any(map(speaks_of_a_pressure, kinds)):
            return "pressure", ""
        return None

    def _annotation(self, cells: Texts) -> str | None:
        """Return MARK or NOTE for a long table's row that holds one, and no pressure."""
        if is_like_a_pressure(self.cell(cells, "value")):
            return None
        kinds = (cells[column.place] for column in self.header.columns("kind"))
        return next(filter(None, map(annotation_named, kinds)), None)

    def _of_another_kind(self, record: Record) -> Refusal | Skipped:
        """Skip a long table's record of an unknown measure. Refuse it if it may be a pressure."""
        line, cells = record
        kind = cells[self.header.columns("kind")[0].place].strip()
        # The mean arterial pressure (MAP) and the pulse pressure are in mmHg too, but computed.
        is_measured = not (is_derived(kind) or {"map", "pulse"} & set(words(kind)))
        if is_measured and unit_name(self.cell(cells, "unit")) == "mmhg":
            return Refusal(line, f"{quoted(kind)} is in mmHg, but not called systolic or diastolic")
        if is_measured and is_like_a_pressure(self.cell(cells, "value")):
            return Refusal(
                line, f"{quoted(kind)} looks like a blood pressure, but is not called one"
            )
        return Skipped(line, f"{quoted(kind)} is not a measure that is kept")

    def _moment(
        self, order: DateOrder | None, date: str, time: str = "", half: str = "", zone: str = ""
    ) -> datetime:
        if half.strip():
            time = f"{time} {half}".strip()
        elif self.day_part and not time.strip(" -") and gives_no_time(date):
            time = self.day_part
        return parse_time(date, order, clock=time, zone=self._stated_zone or zone)

    def _parse_cell(self, role: str, cells: Texts, faults: Faults | None = None) -> _Found:
        unit = self.cell(cells, "unit")
        if not self.header.is_long:
            rest = self.cell(cells, self._remainder_role)
            return self._parse(role, self.cell(cells, role), unit, rest, faults)
        _, implied = self._kind(cells) or ("", "")
        unit = unit_name(unit) or self.columns["value"].unit or implied
        return parse_measures(role, self.cell(cells, "value"), unit, faults)

    def _parse(
        self, role: str, text: str, unit_cell: str, rest: str, faults: Faults | None = None
    ) -> _Found:
        if role == WEIGHT:
            text = (with_ounces if self._remainder_role == "ounces" else with_pounds)(text, rest)
        # One unit column serves the whole row, and so may speak of another measure.
        stated = unit_name(unit_cell)
        applies = stated in SIZES[role] or (role == WEIGHT and stated and not is_unit(stated))
        column = self.columns[role]
        return parse_measures(
            role, text, column.meaning.unit or (stated if applies else column.unit), faults
        )

    def _numbers(
        self, role: str, text: str, unit_cell: str = "", rest: str = ""
    ) -> tuple[float, ...]:
        """Return a cell's values as one line of a RowBlock, with NaN for the other measures."""
        parsed = self._parse(role, text, unit_cell, rest)
        return tuple(parsed.get(measure) or np.nan for measure in MEASURES)


def _any_marked(*cells: str) -> bool:
    return any(map(is_marked, cells))


def _note(*cells: str) -> str:
    """Return the note cells as one note. A lone dash is how apps write that there is none."""
    filled = (cell.strip() for cell in cells if cell.strip(" -"))
    return clean_note(joined_notes(map(unescape_text, filled)))


def _entry(entry: str, typed: str = "") -> str:
    return entry_of(entry) or entry_of(typed, section="was_typed") or "unknown"
