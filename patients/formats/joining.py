"""This module joins values that come one at a time, in any order, into readings.

Apple Health and long tables give a systolic, a diastolic and a pulse as three rows. Those of one
patient and instant are "parts" of one reading.

A Joiner collects the parts and gives them back grouped by instant, and `join` makes each group into
readings.
"""

import itertools
import sqlite3
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime

from patients.formats.annotations import joined_notes
from patients.formats.rows import Refusal, Row, Skipped
from patients.formats.values import salvage
from patients.formats.watches import is_watch_sample, thinned
from patients.instants import NO_OFFSET, split_moment
from patients.measures import MEASURES, WEIGHT, Values
from patients.refusals import RowError

_LONE_PULSE = "a heart rate that was not taken with a blood pressure, as a watch's are"
_LONE_ANNOTATION = "a mark with no reading at its time"
_COLUMNS = ("patient", "instant", "line", "measured_at", "entry", "fault", "irregular", "note")
_PLACES = ", ".join("?" * len(_COLUMNS + MEASURES))
_TAKEN_WITH_A_PULSE = " OR ".join(name for name in MEASURES if name not in ("pulse", WEIGHT))


class Joiner:
    """A Joiner sorts rows by patient and time on disk, so that any file needs little memory."""

    def __init__(self) -> None:
        # With no name, SQLite makes a private temporary file and removes it on closing.
        self._database = sqlite3.connect("")
        for table in ("part", "watch"):
            self._database.execute(f"CREATE TABLE {table} ({', '.join(_COLUMNS + MEASURES)})")

    def close(self) -> None:
        self._database.close()

    def add(self, row: Row, *, source: str = "") -> None:
        """Add a row. `source` names its app or device, so that a watch's samples can be thinned."""
        table = "watch" if is_watch_sample(row, source) else "part"
        clock, offset = split_moment(row.measured_at)
        instant = clock if offset == NO_OFFSET else clock - offset
        when = (row.patient, instant, row.line, row.measured_at.isoformat())
        self._database.execute(
            f"INSERT INTO {table} VALUES ({_PLACES})",
            (*when, row.entry, row.fault, row.irregular, row.note, *row.values.in_order()),
        )

    def drop_pulses_without_a_pressure(self) -> list[Skipped]:
        """Keep only the pulses that a cuff or an oximeter took, or that someone typed."""
        dropped = self._database.execute(
            "DELETE FROM part WHERE pulse AND entry != 'typed' AND patient || '/' || instant "
            f"NOT IN (SELECT patient || '/' || instant FROM part WHERE {_TAKEN_WITH_A_PULSE})"
        ).rowcount
        return [Skipped(0, _LONE_PULSE, dropped)] if dropped else []

    def watch_samples(self) -> Iterator[Row | Skipped]:
        """Yield the few of a watch's samples that are kept, and a count of the others."""
        return thinned(self._moments("watch"))

    def moments(self) -> Iterator[list[Row]]:
        """Yield a list of rows for each patient and instant, sorted by patient and then by time.

        Within a list, the rows are in the order of the file.
        """
        return self._moments("part")

    def _moments(self, table: str) -> Iterator[list[Row]]:
        parts = self._database.execute(f"SELECT * FROM {table} ORDER BY patient, instant, line")
        for _, together in itertools.groupby(parts, key=lambda part: part[:2]):
            yield [
                Row(
                    line,
                    patient,
                    datetime.fromisoformat(time),
                    Values(*values),
                    entry,
                    fault=fault,
                    irregular=bool(mark),
                    note=note,
                )
                for patient, _, line, time, entry, fault, mark, note, *values in together
            ]


def join(parts: list[Row]) -> Iterator[Row | Refusal | Skipped]:
    """Yield the readings that the parts of one patient and instant make.

    The first value of each measure goes into the first reading, and the second into the second. A
    part with only a mark or a note belongs to the reading before it, or else to the first.
    """
    readings: list[Row] = []
    # For each measure, the index of the first reading that can still take a value of it.
    values_so_far = [0] * len(MEASURES)
    for part in parts:
        measures = [at for at, value in enumerate(part.values.in_order()) if value]
        place = max((values_so_far[at] for at in measures), default=max(len(readings) - 1, 0))
        for at in measures:
            values_so_far[at] = place + 1
        if place == len(readings):
            readings.append(part)
        else:
            readings[place] = _merged(readings[place], part)
    for reading in readings:
        try:
            values, fault = salvage(reading.values, {})
        except RowError as error:
            yield Refusal(reading.line, str(error), reading.patient)
            continue
        if fault:
            reading = replace(reading, values=values, fault=fault)
        is_kept = any(values.in_order()) or reading.note
        yield reading if is_kept else Skipped(reading.line, _LONE_ANNOTATION)


def _merged(first: Row, second: Row) -> Row:
    """Return two parts as one row.

    It keeps the first's line and fault, unless the first has no value or the second has a fault.
    """
    pairs = zip(first.values.in_order(), second.values.in_order(), strict=True)
    return replace(
        first if any(first.values.in_order()) and not second.fault else second,
        values=Values(*(one or other for one, other in pairs)),
        irregular=first.irregular or second.irregular,
        note=joined_notes([first.note, second.note]),
    )
