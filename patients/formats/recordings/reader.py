"""Core-temperature and beat-by-beat recordings from a table."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import IO

import numpy as np
from numpy.typing import NDArray

from patients.formats import ceilings
from patients.formats.headers import meaning_of, vocabulary
from patients.formats.recordings.features import (
    Floats,
    NumberColumn,
    check_distinct,
    has_decimal_commas,
    prefer_core,
    role_of,
    seconds_in_one,
)
from patients.formats.rows import FileRefusedError, Refusal
from patients.formats.sheets.delimited import Record
from patients.formats.sheets.opening import (
    Sheet,
    TextSheet,
    check_width,
    fitted,
    has_semicolons,
    open_sheets,
    rereadable,
)
from patients.formats.spreadsheet import unescape_text
from patients.formats.tables import row_reader
from patients.formats.text import check_legible, fold
from patients.formats.times.parsing import DateOrder, DateOrderSurvey, parse_time
from patients.identifiers import normalise_identifier
from patients.measures import TEMPERATURE
from patients.refusals import RowError, quoted

MAX_RECORDING_NAME_LENGTH = 64
_CHUNK_CELLS = 100_000
_TIME_ROLES = {"seconds", "date", "time"}


@dataclass(frozen=True)
class RecordingSamples:
    patient: str
    recording: str
    start: datetime | None
    """The first sample's time if the file has clock times; naive if they have no offset."""
    seconds: Floats
    features: dict[str, Floats]


@dataclass
class RecordingFile:
    recordings: list[RecordingSamples] = field(default_factory=list)
    refusals: list[Refusal] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def read_recordings(
    file: IO[bytes],
    *,
    patient: str | None = None,
    recording: str | None = None,
    date_order: DateOrder | None = None,
    encoding: str | None = None,
) -> RecordingFile:
    """`patient` and `recording` stand in where the file names none. Raises FileRefusedError."""
    found = RecordingFile()
    with rereadable(file) as copy, open_sheets(copy, _score, encoding) as sheets:
        tables = [(sheet, header) for sheet in sheets if (header := _find_header(sheet))]
        if not tables:
            raise FileRefusedError(
                "no seconds or measured_at column gives the time; "
                "the header should be like patient,recording,seconds,core_temp_c"
            )
        for sheet, header in tables:
            name = sheet.name if len(tables) > 1 else recording or "recording"
            _RecordingTable(sheet, header, patient or "", name, found).read(date_order)
    found.refusals.sort(key=lambda refusal: refusal.line)
    return found


def _score(cells: list[str]) -> int:
    return len({role_of(cell) for cell in cells[: ceilings.MAX_COLUMNS]} - {None})


def _find_header(sheet: Sheet) -> Record | None:
    top = itertools.islice(sheet.records(), ceilings.MAX_LINES_ABOVE_HEADER + 1)
    for record in top:
        if isinstance(record, Refusal):
            continue
        check_width(record)
        names = [cell.strip() for cell in record[1] if cell.strip()]
        # A line above the header, such as "Date,2026-03-04", has values among its names.
        is_names = len(names) > 1 and not any(name[0].isdigit() for name in names)
        if is_names and _TIME_ROLES & set(map(role_of, names)):
            return record
    return None


class _RecordingTable:
    def __init__(
        self, sheet: Sheet, header: Record, patient: str, recording: str, found: RecordingFile
    ) -> None:
        self._sheet, self._found = sheet, found
        self._defaults = {"patient": patient, "recording": recording}
        self._header_line, self._header = header
        self._places: dict[str, int] = {}
        self._features = []
        for place, name in enumerate(self._header):
            if role := role_of(name):
                self._places.setdefault(role, place)
            elif (column := self._column(place)).name:
                self._features.append(column)
        prefer_core(self._features)
        if "patient" not in self._places and not patient:
            raise FileRefusedError("there is no patient column; name the owner with --patient")
        self._width = max(place for place, name in enumerate(self._header, 1) if name.strip())
        # Numbered as they appear, by (patient, recording), each with its first clock time.
        self._owners: dict[tuple[str, str], int] = {}
        self._origins: dict[int, datetime] = {}

    def read(self, order: DateOrder | None) -> None:
        elapsed = self._column(self._places["seconds"]) if "seconds" in self._places else None
        if not elapsed:
            order = order or self._survey()
        samples, count = [np.empty((0, 3))], 0
        rows = self._rows(elapsed is None, order)
        while chunk := list(itertools.islice(rows, _CHUNK_CELLS // self._width)):
            count += len(chunk) * self._width
            if count > ceilings.MAX_RECORDING_VALUES:
                raise FileRefusedError(
                    f"the file has more than {ceilings.MAX_RECORDING_VALUES:,} cells; split it"
                )
            placed, cells = zip(*chunk, strict=True)
            samples.append(np.array(placed))
            lines, columns = [each[0] for each in placed], list(zip(*cells, strict=True))
            decimal_commas = has_decimal_commas(columns)
            for column in filter(None, [elapsed, *self._features]):
                column.add(lines, columns[column.place], dots_may_group=decimal_commas)
        numbers, owners, seconds = np.concatenate(samples).T
        kept = np.ones(len(numbers), dtype=bool)
        if elapsed:
            with np.errstate(over="ignore"):
                seconds = elapsed.take() * seconds_in_one(elapsed.header)
            self._refuse(elapsed, ~np.isfinite(seconds), numbers, kept)
        features = self._numeric_features(numbers, kept)
        self._split(owners, seconds, features, kept)

    def _column(self, place: int) -> NumberColumn:
        commas = isinstance(self._sheet, TextSheet) and self._sheet.separator == ","
        return NumberColumn(self._header[place].strip(), place, commas_may_group=commas)

    def _records(self) -> Iterator[Record | Refusal]:
        for record in self._sheet.records():
            if isinstance(record, Refusal):
                if record.line > self._header_line:
                    yield record
                continue
            line, cells = record
            if line <= self._header_line or cells == self._header or not "".join(cells).strip(" -"):
                continue
            if len(cells) == self._width:
                yield record
            elif len(cells) > 1 or any(map(str.isdigit, cells[0])):
                yield fitted(record, needed=self._width, width=self._width, sheet=self._sheet)

    def _survey(self) -> DateOrder | None:
        survey = DateOrderSurvey()
        for record in self._records():
            if not isinstance(record, Refusal):
                survey.see(
                    record[0], self._cell(record[1], "date") or self._cell(record[1], "time")
                )
        return survey.decide(is_day_first_country=lambda: has_semicolons(self._sheet))[0]

    def _cell(self, cells: Sequence[str], role: str) -> str:
        return cells[self._places[role]].strip() if role in self._places else ""

    def _rows(
        self, by_clock: bool, order: DateOrder | None
    ) -> Iterator[tuple[tuple[int, int, float], list[str]]]:
        """Yield ((line, owner, seconds by the clock), cells)."""
        spelt: dict[tuple[str, str], int] = {}
        for record in self._records():
            if len(self._found.refusals) > ceilings.MAX_HELD_REFUSALS:
                raise ceilings.too_many_refusals(self._found.refusals[0])
            if isinstance(record, Refusal):
                self._found.refusals.append(record)
                continue
            line, cells = record
            names = self._cell(cells, "patient"), self._cell(cells, "recording")
            try:
                if names not in spelt:
                    if isinstance(self._sheet, TextSheet) and self._sheet.is_encoding_assumed:
                        check_legible(line, names[0])
                    spelt[names] = self._owner(*names)
                seconds = self._by_clock(spelt[names], cells, order) if by_clock else 0
            except RowError as error:
                self._found.refusals.append(Refusal(line, str(error)))
            else:
                yield (line, spelt[names], seconds), cells

    def _owner(self, patient: str, recording: str) -> int:
        patient = row_reader.owner(patient, self._defaults["patient"])
        recording = normalise_identifier(unescape_text(recording) or self._defaults["recording"])
        if len(recording) > MAX_RECORDING_NAME_LENGTH or not recording.isprintable():
            raise RowError(
                f"recording {quoted(recording)} is not a name of at most "
                f"{MAX_RECORDING_NAME_LENGTH} printable characters"
            )
        return self._owners.setdefault((patient, recording), len(self._owners))

    def _by_clock(self, owner: int, cells: Sequence[str], order: DateOrder | None) -> float:
        meaning = meaning_of(self._header[self._places.get("date", self._places.get("time", 0))])
        moment = parse_time(
            self._cell(cells, "date"),
            order,
            clock=self._cell(cells, "time"),
            zone=meaning.unit if meaning else "",
        )
        if not 1 < moment.year < 9999:
            raise RowError(f"measured_at has the year {moment.year}; was the clock set?")
        moment = moment.astimezone(UTC) if moment.tzinfo else moment
        origin = self._origins.setdefault(owner, moment)
        if (origin.tzinfo is None) != (moment.tzinfo is None):
            raise RowError("a recording's times must all have an offset, or all have none")
        return (moment - origin).total_seconds()

    def _refuse(
        self, column: NumberColumn, bad: NDArray[np.bool_], lines: Floats, kept: NDArray[np.bool_]
    ) -> None:
        refused = map(int, lines[bad & kept])
        self._found.refusals += [Refusal(line, column.fault(line)) for line in refused]
        kept &= ~bad

    def _numeric_features(self, lines: Floats, kept: NDArray[np.bool_]) -> dict[str, Floats]:
        numeric, features = [], {}
        taken = [(column, column.take()) for column in self._features]
        has_temperature = np.zeros(len(lines), dtype=bool)
        for column, numbers in taken:
            if column.name == TEMPERATURE:
                has_temperature |= np.isfinite(numbers)
        for column, numbers in taken:
            bad, is_side = np.isinf(numbers), column.name != TEMPERATURE
            if np.isfinite(numbers).sum() < max(1, bad.sum() if is_side else 0):
                self._found.notes.append(f"{quoted(column.header)} is not numeric and is not kept.")
                continue
            if is_side and (missing := bad & has_temperature).any():
                # The temperature beside it may be urgent.
                numbers[missing], bad = np.nan, bad & ~missing
                self._found.notes.append(
                    f"Unreadable, and taken as missing: {missing.sum():,} of the values of "
                    f"{quoted(column.header)}."
                )
            self._refuse(column, bad, lines, kept)
            if column.name == TEMPERATURE and (note := column.to_celsius(numbers)):
                self._found.notes.append(note)
            numeric.append(column)
            features[column.name] = numbers
        check_distinct(numeric)
        if not features and len(lines):
            raise FileRefusedError("no column holds numbers, such as core_temp_c or pep_ms")
        return features

    def _split(
        self, owners: Floats, seconds: Floats, features: dict[str, Floats], kept: NDArray[np.bool_]
    ) -> None:
        order = np.lexsort((seconds, owners))
        order = order[kept[order]]
        edges = np.searchsorted(owners[order], np.arange(len(self._owners) + 1))
        for (patient, recording), owner in self._owners.items():
            own = order[edges[owner] : edges[owner + 1]]
            if len(own) == 1 and fold(patient) in vocabulary()["summary"]:
                self._found.notes.append(f"The row {quoted(patient)} is a summary and is not kept.")
                continue
            # One file may hold both kinds of recording, each with the other's columns empty.
            measured = {
                name: values
                for name, numbers in features.items()
                if not np.isnan(values := numbers[own]).all()
            }
            if not measured:
                if len(own):
                    self._found.notes.append(f"Recording {quoted(recording)} has no values.")
                continue
            times, start = seconds[own], self._origins.get(owner)
            if start:
                start, times = start + timedelta(seconds=times[0]), np.round(times - times[0], 6)
            self._found.recordings.append(
                RecordingSamples(patient, recording, start, times, measured)
            )
