"""Finding the same reading in two patients' records.

Two readings are twins if they have the same values and either the same instant or the same time
on the clock. The second case arises when one file is imported in two time zones.
"""

from collections.abc import Collection, Hashable, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
from django.db.models import QuerySet

from patients.ingest.sql import batched, select_readings
from patients.ingest.storing import MINUTE_US
from patients.instants import instant_us
from patients.measures import MEASURES
from patients.models import Patient, Reading

# No two clocks differ by more than this, so twins are never further apart.
TWIN_DISTANCE = timedelta(hours=27)


class ReadingCopy(NamedTuple):
    """A ReadingCopy holds what matching needs of a reading. It loads far faster than a model."""

    pk: int
    measured_at: datetime
    utc_offset_minutes: int
    state: str
    irregular: bool
    note: str
    values: tuple[float | None, ...]

    def differs_from(self, twin: "ReadingCopy") -> bool:
        """Return whether the twin has another state, irregular-beat mark or note."""
        return (self.state, self.irregular, self.note) != (twin.state, twin.irregular, twin.note)


_PLAIN_COLUMNS = ReadingCopy._fields[:-1]
COPY_COLUMNS = (*_PLAIN_COLUMNS, *MEASURES)


def copy_from_row(row: Sequence[Any]) -> ReadingCopy:
    """Return the copy of a reading that was selected as `COPY_COLUMNS`."""
    plain, values = row[: len(_PLAIN_COLUMNS)], row[len(_PLAIN_COLUMNS) :]
    return ReadingCopy._make((*plain, tuple(values)))


def copies(readings: QuerySet[Reading]) -> list[ReadingCopy]:
    return [copy_from_row(row) for row in readings.values_list(*COPY_COLUMNS)]


def instant_and_values(reading: ReadingCopy) -> Hashable:
    """Return a key that is equal for readings with the same instant and values."""
    return reading.measured_at, reading.values


def clock_time_and_values(reading: ReadingCopy) -> Hashable:
    """Return a key that is equal for readings with the same local clock time and values."""
    return reading.measured_at + timedelta(minutes=reading.utc_offset_minutes), reading.values


class TwinFinder:
    """A TwinFinder looks in the `kept` record for twins of the `duplicate` record's readings.

    It reads only the instants at which a twin could be, however long the kept record is.
    """

    def __init__(self, duplicate: Patient, kept: Patient) -> None:
        self._duplicate, self._kept = duplicate, kept
        self._offsets = list(kept.readings.values_list("utc_offset_minutes", flat=True).distinct())

    def find(
        self, theirs: Sequence[ReadingCopy], taken: Collection[int] = ()
    ) -> dict[int, ReadingCopy]:
        """Return the twin of each of the duplicate's readings that has one, by that reading's key.

        The kept record's readings in `taken` have a twin already, and are passed over.
        """
        # Load the kept record's readings at each instant where a twin could be: the same instant,
        # or the same clock time under any UTC offset that the record uses. `_us` is microseconds.
        instants = _instants_us(theirs)
        clocks = instants + np.array([each.utc_offset_minutes for each in theirs], int) * MINUTE_US
        same_clock_times = [clocks - offset * MINUTE_US for offset in self._offsets]
        nearby = _readings_at(self._kept, np.concatenate([instants, *same_clock_times]))
        unpaired = {instant_and_values(each): each for each in nearby if each.pk not in taken}

        twins = {}
        for reading in theirs:
            if instant_and_values(reading) in unpaired:
                twins[reading.pk] = unpaired.pop(instant_and_values(reading))
        if not unpaired or len(twins) == len(theirs):
            return twins

        # Pair the rest by clock time. First drop each candidate that has a twin at its own instant
        # elsewhere in the duplicate record, since that is the better match.
        other_instants = np.setdiff1d(_instants_us(list(unpaired.values())), instants)
        for reading in _readings_at(self._duplicate, other_instants):
            unpaired.pop(instant_and_values(reading), None)
        by_clock_time = {clock_time_and_values(each): each for each in unpaired.values()}
        for reading in theirs:
            if reading.pk not in twins and clock_time_and_values(reading) in by_clock_time:
                twins[reading.pk] = by_clock_time.pop(clock_time_and_values(reading))
        return twins


def _instants_us(readings: Sequence[ReadingCopy]) -> np.ndarray:
    return np.array([instant_us(each.measured_at) for each in readings], np.int64)


def _readings_at(patient: Patient, instants_us: np.ndarray) -> list[ReadingCopy]:
    distinct = np.unique(instants_us)
    found = select_readings(np.full(len(distinct), patient.pk), distinct, distinct + 1)
    readings = []
    for keys in batched(sorted(found.keys.tolist())):
        readings += copies(Reading.objects.filter(pk__in=keys).order_by("pk"))
    return readings
