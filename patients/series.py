"""Deriving each patient's daily means from their readings, and storing them packed.

A series is one patient's daily means of one measure, stored as the bytes of one array. With each
mean goes its number of sittings, which are groups of readings taken together. `summarise_days`
computes the days that new readings touch, and `store_days` merges those into the stored series.
Callers hold the patients' lock.
"""

import itertools
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from datetime import date, timedelta
from typing import Any, NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np
from django.db import connection
from django.db.models import F, QuerySet

from patients.arrays import Floats, Integers, Mask
from patients.db.prepared import prepared
from patients.instants import instant_us, local_days
from patients.measures import MEASURES
from patients.models import DailySeries, Patient
from patients.sittings import opens_sitting

_DAY_ZERO = date(1970, 1, 1)
# A patient and a day are packed into one number, key * _DAYS + day. No calendar has this many days.
_DAYS = 2**23
_WRITE_SERIES = f"""
    INSERT INTO {DailySeries._meta.db_table} AS old
    (patient_id, measure, first_day, packed, packed_sittings, revision)
    VALUES (%s, %s, %s, %s, %s, 1)
    ON CONFLICT (patient_id, measure) DO UPDATE
    SET first_day = excluded.first_day, packed = excluded.packed,
        packed_sittings = excluded.packed_sittings, revision = old.revision + 1
"""


class Days(NamedTuple):
    """This holds some days of one series: each day's mean, and how many sittings it rests on."""

    numbers: Integers
    """The days as numbers since 1970, in rising order."""
    means: Floats
    sittings: Integers


DaysBySeries = dict[tuple[int, str], Days]
"""The changed days of each series, by the patient's key and the measure."""


@dataclass(frozen=True)
class Measurements:
    """Measurements holds many readings as parallel arrays, with a row for each reading."""

    patients: Integers
    instants_us: Integers
    values: Floats
    """One column for each measure, NaN where it was not measured."""

    @staticmethod
    def joined(*parts: "Measurements") -> "Measurements":
        names = [each.name for each in fields(Measurements)]
        columns = []
        for name in names:
            columns.append(np.concatenate([getattr(part, name) for part in parts]))
        return Measurements(*columns)

    def __len__(self) -> int:
        return len(self.patients)

    def __getitem__(self, chosen: Mask | Integers | slice) -> Self:
        # On rows of values, `take` is several times as quick as an index.
        places = np.arange(len(self))[chosen]
        return type(self)(*(getattr(self, each.name).take(places, 0) for each in fields(self)))

    def order(self) -> Integers:
        """Return the indices that sort by patient, time and values. Equal rows keep their order."""
        # Most come in order of time for each patient, and then one key sorts them.
        order = np.argsort(self.patients, kind="stable")
        if ((np.diff(self.instants_us[order]) > 0) | (np.diff(self.patients[order]) > 0)).all():
            return order
        order = np.lexsort((self.instants_us, self.patients))
        # The values need sorting only if two readings share both patient and time.
        if (np.diff(self.instants_us[order]) | np.diff(self.patients[order])).all():
            return order
        return np.lexsort((*np.nan_to_num(self.values).T, self.instants_us, self.patients))


def summarise_days(
    patients: Mapping[int, Patient], readings: Measurements, *, on_days_of: Measurements
) -> DaysBySeries:
    """Return the means of the local days on which `on_days_of` were measured.

    `readings` must hold those, and every other reading that counts on the same days.
    """
    # Always summed in one order, so that the order of arrival cannot change a mean.
    readings = readings[readings.order()]
    patient_days = _patient_days(patients, readings)
    wanted: Mask | bool = True
    if len(on_days_of) < len(readings):
        wanted = np.isin(patient_days, _patient_days(patients, on_days_of))
    # `distinct` has each (patient, day) number once, and `places` each reading's index in it.
    distinct, places = np.unique(patient_days, return_inverse=True)
    changes: DaysBySeries = {}
    for measure, values in zip(MEASURES, readings.values.T, strict=True):
        measured = wanted & ~np.isnan(values)
        if not measured.any():
            continue
        own = places[measured]
        counts = np.bincount(own, minlength=len(distinct))
        means = np.bincount(own, values[measured], len(distinct))[counts > 0] / counts[counts > 0]
        opens = opens_sitting(own, readings.instants_us[measured])
        sittings = np.bincount(own[opens], minlength=len(distinct))[counts > 0]
        # Unpack the numbers. They are sorted by patient, so each patient's days are one slice.
        owners, days = np.divmod(distinct[counts > 0], _DAYS)
        starts = np.flatnonzero(np.diff(owners, prepend=-1))
        keys = owners[starts]
        spans = itertools.pairwise([*starts.tolist(), len(owners)])
        for key, (start, end) in zip(keys.tolist(), spans, strict=True):
            changes[key, measure] = Days(days[start:end], means[start:end], sittings[start:end])
    return changes


def store_days(changes: DaysBySeries) -> None:
    """Write these days into their series and leave the other days as they are."""
    # Write with plain SQL: each batch of a large file may change every patient's series, which is
    # too slow through the ORM.
    existing = {row[:2]: row[2:] for row in _stored_series({patient for patient, _ in changes})}
    rows = []
    for key, days in changes.items():
        first_day, packed, sittings = existing.get(key, (_DAY_ZERO, b"", b""))
        # A damaged series is reported by the night; it must not keep new readings out.
        if len(packed) % DailySeries.MEAN.itemsize == 0:
            rows.append((*key, *_merge(first_day, packed, sittings, days)))
    with connection.cursor() as cursor:
        cursor.executemany(_WRITE_SERIES, rows)


@prepared
def _stored_series(patients: Collection[int]) -> QuerySet[DailySeries, tuple[Any, ...]]:
    columns = ("patient", "measure", "first_day", "packed", "packed_sittings")
    return DailySeries.objects.filter(patient__in=patients).values_list(*columns)


def rebuild_series(patient: Patient) -> None:
    """Derive the patient's series anew, as after readings were set aside."""
    # Emptied and not deleted, so that the revision never goes back.
    patient.series.update(packed=b"", packed_sittings=b"", revision=F("revision") + 1)
    rows = list(patient.readings.active().values_list("measured_at", *MEASURES))
    readings = Measurements(
        np.full(len(rows), patient.pk),
        np.array([instant_us(row[0]) for row in rows], np.int64),
        np.array([row[1:] for row in rows], float).reshape(-1, len(MEASURES)),
    )
    store_days(summarise_days({patient.pk: patient}, readings, on_days_of=readings))


def _patient_days(patients: Mapping[int, Patient], readings: Measurements) -> Integers:
    """Return for each reading one number that stands for its patient and its local day."""
    zones = defaultdict(list)
    for key, patient in patients.items():
        zones[patient.time_zone].append(key)
    days = np.zeros(len(readings), np.int64)
    for zone, keys in zones.items():
        there = np.isin(readings.patients, keys) if len(zones) > 1 else slice(None)
        days[there] = local_days(readings.instants_us[there], ZoneInfo(zone))
    for key, patient in patients.items():
        # Readings from before a move to another time zone take their day from the earlier zone.
        for last, earlier in reversed(patient.moves):
            then = (readings.patients == key) & (readings.instants_us <= instant_us(last))
            days[then] = local_days(readings.instants_us[then], earlier)
    return readings.patients * _DAYS + days


def _merge(first_day: date, packed: bytes, sittings: bytes, new: Days) -> tuple[str, bytes, bytes]:
    """Return a series' first day, means and sittings in stored form, with the new days in."""
    old, days = np.frombuffer(packed, DailySeries.MEAN), new.numbers
    old_first = (first_day - _DAY_ZERO).days if len(old) else int(days[0])
    first, end = min(int(days[0]), old_first), max(int(days[-1]) + 1, old_first + len(old))
    means, counts = np.full(end - first, np.nan, DailySeries.MEAN), np.zeros(end - first, np.uint8)
    means[old_first - first :][: len(old)] = old
    if len(sittings) == len(old):
        counts[old_first - first :][: len(old)] = np.frombuffer(sittings, np.uint8)
    means[days - first], counts[days - first] = new.means, new.sittings
    if np.isnan(means[0]) or np.isnan(means[-1]):
        # A day at either end has lost its last reading.
        measured = np.flatnonzero(~np.isnan(means))
        start, stop = (int(measured[0]), int(measured[-1]) + 1) if len(measured) else (0, 0)
        first, means, counts = first + start, means[start:stop], counts[start:stop]
    return (_DAY_ZERO + timedelta(first)).isoformat(), means.tobytes(), counts.tobytes()
