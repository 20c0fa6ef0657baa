"""This module reads a file of core-temperature or beat-by-beat recordings.

It finds each table (`locating`), chooses its times (`time_columns`), gathers its rows
(`gathering`), and gives the columns their stored names and units (`signals`).

A column's "place" is its index. A "feature" is a column of measured values, and a Signal is a
feature with all its numbers.
"""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from typing import IO

import numpy as np

from patients.formats import ceilings
from patients.formats.archives import is_archive, is_workbook, open_archive
from patients.formats.recordings.features import (
    Floats,
    NumberColumn,
    check_distinct,
    has_decimal_commas,
)
from patients.formats.recordings.gathering import (
    MAX_RECORDING_NAME_LENGTH,
    Gathering,
    RecordingFile,
    RecordingSamples,
    Zones,
)
from patients.formats.recordings.locating import bare_table, headed_table, header_score
from patients.formats.recordings.names import (
    INTERVAL,
    feature_name,
    is_bookkeeping,
    parse_named,
    role_of,
)
from patients.formats.recordings.reports import beats_in_report
from patients.formats.recordings.signals import (
    Signal,
    blank_unmeasured_beats,
    check_for_unnamed_core,
    is_a_waveform,
    name_beat_features,
)
from patients.formats.recordings.table import SampleTable
from patients.formats.recordings.time_columns import NO_TIME, choose_timing, holds_only_beat_times
from patients.formats.recordings.timing import Elapsed
from patients.formats.rows import FileRefusedError, Refusal
from patients.formats.sheets.delimited import Record
from patients.formats.sheets.opening import (
    Sheet,
    TextSheet,
    check_file,
    fitted,
    open_sheets,
    rereadable,
)
from patients.formats.sheets.packed import unpack_sheets
from patients.formats.text import check_legible, fold
from patients.formats.times.parsing import DateOrder
from patients.measures import TEMPERATURE
from patients.refusals import quoted

__all__ = ["MAX_RECORDING_NAME_LENGTH", "RecordingFile", "RecordingSamples", "read_recordings"]

_CHUNK_CELLS = 100_000
# A file is not understood if it has so many rows with no usable time or owner for each good one.
_BAD_ROWS_TO_A_GOOD_ONE = 10


def read_recordings(
    file: IO[bytes],
    *,
    patient: str | None = None,
    recording: str | None = None,
    date_order: DateOrder | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | Iterable[str] = (),
    zones: Zones | None = None,
) -> RecordingFile:
    """Return the file's recordings, or raise FileRefusedError.

    `patient` and `recording` are used where the file names none.
    """
    found, named = RecordingFile(), parse_named(columns)
    with ExitStack() as cleanup:
        sheets = _open(cleanup.enter_context(rereadable(file)), encoding, cleanup)
        tables = _find_tables(sheets, named, date_order)
        for table in tables:
            table.rename(named)
            name = table.sheet.name if len(tables) > 1 else recording or "recording"
            _TableReader(table, found, patient or "", name, date_order).read(zones)
        for sheet in sheets if len(sheets) > 1 else ():
            if all(sheet.name != table.sheet.name for table in tables):
                found.notes.append(f"The sheet {quoted(sheet.name)} was not read.")
    found.refusals.sort(key=lambda refusal: refusal.line)
    return found


def _open(file: IO[bytes], encoding: str | None, cleanup: ExitStack) -> Sequence[Sheet]:
    check_file(file)
    if is_archive(file):
        with open_archive(file) as archive:
            if not is_workbook(archive):
                return unpack_sheets(archive, header_score, encoding, cleanup)[0]
    return cleanup.enter_context(open_sheets(file, header_score, encoding))


def _find_tables(
    sheets: Sequence[Sheet], named: Mapping[str, str], order: DateOrder | None
) -> list[SampleTable]:
    """Return the tables of samples. A sheet with no header counts only if none has one."""
    tables = beats_in_report(sheets)
    tables = tables or list(filter(None, (headed_table(sheet, named, order) for sheet in sheets)))
    tables = tables or list(filter(None, (bare_table(sheet, named) for sheet in sheets)))
    if not tables:
        raise FileRefusedError(
            f"{NO_TIME}; the header should be like patient,recording,seconds,core_temp_c"
        )
    # Beside its beats, an Empatica's archive holds signals that say nothing of what they are.
    fitting = [e for e in tables if any(e.names) and None not in map(e.place_of, named)]
    return fitting or tables


class _TableReader:
    """A _TableReader reads one table, and adds its recordings, refusals and notes to `found`."""

    def __init__(
        self,
        table: SampleTable,
        found: RecordingFile,
        patient: str,
        recording: str,
        order: DateOrder | None,
    ) -> None:
        self._table, self._found, self._roles = table, found, table.roles()
        self._timing = timing = choose_timing(table, order)
        self._elapsed = None
        if isinstance(timing, Elapsed):
            self._elapsed = table.column(timing.places[0])
        self._features = [
            table.column(at) for at in range(len(table.names)) if self._is_feature(at)
        ]
        features = list(self._features)
        # A list of beat times has one feature, which is computed: the intervals between them.
        self._intervals = None
        self._last_beat_second = np.nan
        if holds_only_beat_times(table, timing):
            self._intervals = NumberColumn(INTERVAL, timing.places[0], False, is_named=True)
            features.append(self._intervals)
            found.notes.append("The times were taken for those of beats, and give the intervals.")
        self._gathering = Gathering(
            found, timing, features, self._roles, patient=patient, recording=recording
        )
        # For each row, whether Polar Flow's "offline" column says that the sensor was off.
        self._offline: list[bool] = []
        # How many rows were refused because they could not be split into the header's columns.
        self._misshapen = 0

    def read(self, zones: Zones | None) -> None:
        self._gather()
        gathering, before = self._gathering, len(self._found.recordings)
        signals = gathering.signals((self._elapsed or self._timing).fault)
        self._check_understood(signals)
        gathering.split(self._interpret(signals), zones, self._table.start)
        if self._table.start and len(self._found.recordings) > before:
            self._found.layout["stated start"] = self._table.start.isoformat(" ", "seconds")

    def _is_feature(self, place: int) -> bool:
        table = self._table
        name = feature_name(table.names[place])
        if place in self._timing.places or name == "ignore" or role_of(table.names[place]):
            return False
        if place in table.named:
            return True
        # Leave out a column with the same header as one that --column chose: it is another
        # sensor's.
        is_twin = any(
            name in (table.names[at], feature_name(table.written[at])) for at in table.named
        )
        return bool(name) and not (is_twin or is_bookkeeping(name))

    def _gather(self) -> None:
        """Parse all the rows, a chunk at a time."""
        width, count, rows = len(self._table.names), 0, self._rows()
        while chunk := list(itertools.islice(rows, _CHUNK_CELLS // width)):
            count += len(chunk) * width
            if count > ceilings.MAX_RECORDING_VALUES:
                raise FileRefusedError(
                    f"the file has more than {ceilings.MAX_RECORDING_VALUES:,} cells; split it"
                )
            lines = [line for line, _ in chunk]
            columns = list(zip(*(cells for _, cells in chunk), strict=True))
            numeric = list(filter(None, [self._elapsed, *self._features]))
            commas = has_decimal_commas(columns[e.place] for e in numeric if not e.is_remark)
            for column in numeric:
                column.add(lines, columns[column.place], dots_may_group=commas)
            if self._elapsed and isinstance(self._timing, Elapsed):
                times = self._timing.of_numbers(self._elapsed.take())
            else:
                times = self._timing.read(lines, columns)
            if self._intervals:
                self._intervals.add_typed(lines, self._intervals_ms(times[:, 0]))
            self._check_legible(lines, columns)
            self._gathering.add(lines, columns, times)
            if "offline" in self._table.names:
                marks = columns[self._table.names.index("offline")]
                self._offline += [fold(mark) in ("true", "1") for mark in marks]

    def _intervals_ms(self, beat_seconds: Floats) -> list[float | None]:
        """Return the time since the beat before each of these. The first beat has none."""
        readable = np.where(np.isfinite(beat_seconds), beat_seconds, np.nan)
        intervals_ms = np.round(np.diff(readable, prepend=self._last_beat_second) * 1000, 3)
        self._last_beat_second = readable[-1]
        # Where the time steps back, another recording begins.
        return [interval if interval > 0 else None for interval in intervals_ms.tolist()]

    def _rows(self) -> Iterator[Record]:
        """Yield the records that hold values, each with one cell for each column."""
        table, width = self._table, len(self._table.names)
        used = [*self._timing.places, *(column.place for column in self._features)]
        # Work out the fewest cells that a row needs. Some devices leave out empty last cells, so
        # any length that two of the first rows have will do, if it reaches the time and the owner.
        widths = Counter(len(cells) for cells in table.top if len(cells) > 1)
        needed = min([width, *(each for each, rows in widths.items() if rows > 1)])
        needed = max(needed, 1 + max([*self._timing.places, *self._roles.values()], default=0))
        for record in table.records():
            if not isinstance(record, Refusal) and len(record[1]) != width:
                cells = record[1]
                is_words = len(cells) == 1 and not any(map(str.isdigit, cells[0]))
                if is_words or not any(cells[at].strip() for at in used if at < len(cells)):
                    continue
                record = fitted(record, needed=needed, width=width, sheet=table.sheet)
            if isinstance(record, Refusal):
                self._misshapen += 1
                self._found.refuse(record.line, record.reason)
            else:
                yield record

    def _check_legible(self, lines: Sequence[int], columns: Sequence[Sequence[str]]) -> None:
        sheet = self._table.sheet
        if "patient" in self._roles and isinstance(sheet, TextSheet) and sheet.is_encoding_assumed:
            for line, name in zip(lines, columns[self._roles["patient"]], strict=True):
                check_legible(line, name.strip())

    def _check_understood(self, signals: Sequence[Signal]) -> None:
        """Refuse the whole file if nearly all its rows are bad, or no column holds numbers."""
        table, good = self._table, self._gathering.kept_rows
        bad = self._misshapen + self._gathering.unplaced
        if bad > _BAD_ROWS_TO_A_GOOD_ONE * good:
            first = min(self._found.refusals, key=lambda each: each.line)
            raise FileRefusedError(
                f"{'hardly any' if good else 'no'} row can be read, such as line {first.line}: "
                f"{first.reason}; if a column was misunderstood, say what it holds, as in "
                "--column seconds=HEADER or --column measured_at=HEADER"
            )
        if not signals and table.top:
            raise FileRefusedError(
                "no column holds numbers, such as core_temp_c or pep_ms; one with no header is "
                f"named as in {table.option(TEMPERATURE, len(table.names) - 1)}"
            )

    def _interpret(self, signals: list[Signal]) -> list[Signal]:
        """Return the signals to store, under their final names and in their stored units."""
        table, notes, seconds = self._table, self._found.notes, self._gathering.times[:, 0]
        waves = [each for each in signals if self._timing.places and is_a_waveform(each, seconds)]
        if waves and len(waves) == len(signals):
            raise FileRefusedError(
                "this is a waveform, with many samples to a beat; export the beat-to-beat values"
            )
        notes += [f"{quoted(each.column.header)} is a waveform and is not kept." for each in waves]
        signals = [each for each in signals if each not in waves]
        self._gathering.skip_empty(signals)
        name_beat_features(signals, table)
        check_for_unnamed_core(signals, table, seconds)
        check_distinct(
            [e.column for e in signals if e.column.is_named or e.column.name == TEMPERATURE]
        )
        # Where columns share a name, add the column's number to all but one. One that the user
        # named keeps its name.
        taken: dict[str, Signal] = {}
        for signal in sorted(signals, key=lambda each: not each.column.is_named):
            column = signal.column
            if taken.setdefault(column.name, signal) is not signal:
                column.name = f"{column.name}_{column.place + 1}"
            note = column.to_celsius(signal.numbers) if column.name == TEMPERATURE else None
            if note:
                notes.append(note)
            if column.name == INTERVAL and self._offline:
                signal.is_void = np.array(self._offline)
        blanked = blank_unmeasured_beats(signals)
        if blanked:
            notes.append(f"A pressure of zero is no pressure: missing in {blanked:,} of the beats.")
        self._describe(signals)
        return signals

    def _describe(self, signals: Sequence[Signal]) -> None:
        """Say in the report which columns were read as what."""
        table, timing = self._table, self._timing
        used = {*timing.places, *self._roles.values(), *(each.column.place for each in signals)}
        unread = [table.label(at) for at in range(len(table.names)) if at not in used]
        layout = table.sheet.layout | {
            "device": table.device,
            "time": timing.about + "".join(f", from {table.label(at)}" for at in timing.places),
            "features": ", ".join(
                f"{e.column.name} from {table.label(e.column.place)}" for e in signals
            ),
            "not read": ", ".join(unread),
        }
        self._found.layout |= {topic: text for topic, text in layout.items() if text}
