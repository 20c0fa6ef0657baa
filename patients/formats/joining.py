"""Readings from values that come one at a time, in any order."""

import itertools
import sqlite3
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime

from patients.formats.rows import Refusal, Row, Skipped
from patients.formats.values import checked
from patients.instants import NO_OFFSET, split_moment
from patients.measures import MEASURES, Values
from patients.refusals import RowError

_LONE_PULSE = "a heart rate that was not taken with a blood pressure, as a watch's are"


class Joiner:
    """Gathers rows on disk, so that a file of any size and order needs little memory."""

    def __init__(self) -> None:
        # With no name, SQLite makes a private temporary file and removes it on closing.
        self._database = sqlite3.connect("")
        self._database.execute(
            f"CREATE TABLE part (patient, instant, line, measured_at, entry, {', '.join(MEASURES)})"
        )

    def close(self) -> None:
        self._database.close()

    def add(self, row: Row) -> None:
        clock, offset = split_moment(row.measured_at)
        instant = clock if offset == NO_OFFSET else clock - offset
        self._database.execute(
            f"INSERT INTO part VALUES (?, ?, ?, ?, ?{', ?' * len(MEASURES)})",
            (row.patient, instant, row.line, row.measured_at.isoformat(), row.entry, *row.values),
        )

    def drop_pulses_without_a_pressure(self) -> list[Skipped]:
        dropped = self._database.execute(
            "DELETE FROM part WHERE pulse AND patient || '/' || instant NOT IN "
            "(SELECT patient || '/' || instant FROM part WHERE systolic OR diastolic)"
        ).rowcount
        return [Skipped(0, _LONE_PULSE, dropped)] if dropped else []

    def moments(self) -> Iterator[list[Row]]:
        """The rows of each patient and time, in the order of the file."""
        parts = self._database.execute("SELECT * FROM part ORDER BY patient, instant, line")
        for _, together in itertools.groupby(parts, key=lambda part: part[:2]):
            yield [
                Row(line, patient, datetime.fromisoformat(measured_at), Values(*values), entry)
                for patient, _, line, measured_at, entry, *values in together
            ]


def join(parts: list[Row]) -> Iterator[Row | Refusal]:
    """The first value of each measure makes the first reading, the second the second."""
    readings: list[Row] = []
    taken = [0] * len(MEASURES)
    for part in parts:
        measures = [at for at, value in enumerate(part.values) if value]
        place = max(taken[at] for at in measures)
        for at in measures:
            taken[at] = place + 1
        if place == len(readings):
            readings.append(part)
        else:
            both = zip(readings[place].values, part.values, strict=True)
            readings[place] = replace(readings[place], values=Values(*(a or b for a, b in both)))
    for reading in readings:
        try:
            checked(reading.values)
        except RowError as error:
            yield Refusal(reading.line, str(error), reading.patient)
        else:
            yield reading
