"""Store the readings that have no external id, then update their daily means and flags.

A reading is known by its patient, time and values, so sending it twice stores it once. Its
"remarks" are the cuff's irregular-beat mark and the patient's note.

Readings are held as arrays, with `values` shaped (readings, MEASURES) and times in microseconds
(`_us`). A reading is "revived" if its import was undone and it has been sent again. It is "fresh"
while it is recent enough to be flagged.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np
from django.db.models import QuerySet
from numpy.typing import NDArray

from patients import feed
from patients.arrays import Integers, Mask
from patients.db.prepared import prepared
from patients.flags.reading_check import FRESH, flag_readings, quiet_ranges
from patients.flags.revisions import flag_restored_readings
from patients.formats.annotations import joined_notes
from patients.formats.rows import ENTRIES
from patients.ingest.context import IngestContext
from patients.ingest.sql import (
    StoredReadings,
    batched,
    insert_readings,
    record_changes,
    select_readings,
    time_texts,
)
from patients.instants import DAY_US, instant_us, utc_time
from patients.measures import FIRST_MEASURES, MEASURES
from patients.models import Flag, Patient, Reading
from patients.rules import READING_RULES
from patients.rules.sitting_situation import LONGEST_SITTING
from patients.series import Measurements, store_days, summarise_days

MINUTE_US = 60 * 10**6
# Rows are turned into Python objects this many at a time, as those take ten times the memory.
_INSERTED_AT_ONCE = 12_000
# 28 hours. No local day is longer, so a reading's whole day lies within this of the reading.
_WHOLE_DAY_US = DAY_US + 240 * MINUTE_US


@dataclass(frozen=True)
class NewReadings(Measurements):
    """NewReadings are readings about to be stored, as arrays with one element for each."""

    offsets_us: Integers
    entries: Integers
    irregular: Mask = field(default_factory=lambda: np.zeros(0, bool))
    notes: NDArray[np.object_] = field(default_factory=lambda: np.zeros(0, object))

    def __post_init__(self) -> None:
        """Give every reading no mark and no note, if the caller left those arrays out."""
        if len(self.notes) != len(self):
            object.__setattr__(self, "irregular", np.zeros(len(self), bool))
            object.__setattr__(self, "notes", np.full(len(self), "", object))

    @property
    def is_remarked(self) -> Mask:
        """Return a mask of the readings that have an irregular-beat mark or a note."""
        remarked: Mask = self.irregular | self.notes.astype(bool)
        return remarked


def store_readings(
    readings: NewReadings, patients: Mapping[int, Patient], job: IngestContext
) -> set[int]:
    """Store the readings that are new, and return the keys of the patients who gained one."""
    if not len(readings):
        return set()
    readings = readings[readings.order()]
    stored = stored_around(readings)
    readings = _without_known_part(readings, stored)
    equals = _first_equals(stored, readings)
    # A reading is new if the first reading equal to it is itself.
    is_new = equals == len(stored) + np.arange(len(readings))
    known = stored[np.unique(equals[equals < len(stored)])]
    new, revived = readings[is_new], known[known.states == Reading.State.UNDONE]
    gained = Measurements.joined(new, revived)

    count = _count_new_in_dry_run(gained, patients, job) if job.dry_run else len(gained)
    job.report.new += count
    job.report.known += len(readings) - count
    if job.dry_run:
        return set()
    for start in range(0, len(new), _INSERTED_AT_ONCE):
        _insert(new[start : start + _INSERTED_AT_ONCE], job)
    _revive(revived.keys.tolist(), job)
    remarked = readings[readings.is_remarked & ~is_new]
    _add_remarks(remarked)
    counted = Measurements.joined(stored[stored.states == Reading.State.ACTIVE], gained)
    store_days(summarise_days(patients, counted, on_days_of=gained))
    feed.add_readings_since(_earliest(gained))
    if len(revived):
        _flag_revived(revived, patients, job)
    with_notes = readings.patients[readings.notes.astype(bool)]
    _flag_fresh(Measurements.joined(gained, remarked), with_notes, patients, job)
    return set(gained.patients.tolist())


def _without_known_part(readings: NewReadings, stored: StoredReadings) -> NewReadings:
    """Blank the values that release 0.2.0 has already stored from the same rows.

    That release kept only the first four measures. When such a row is sent again with a later
    measure, only that measure is new, and it becomes a reading of its own.
    """
    # Start with the rows that have a later measure, then keep those whose first four are stored.
    is_known = ~np.isnan(readings.values[:, FIRST_MEASURES:]).all(axis=1)
    if not (is_known.any() and len(stored)):
        return readings
    earlier = replace(readings, values=readings.values.copy())
    earlier.values[:, FIRST_MEASURES:] = np.nan
    counted = stored[stored.states != Reading.State.UNDONE]
    is_known &= _first_equals(counted, earlier) < len(counted)
    readings.values[is_known, :FIRST_MEASURES] = np.nan
    return readings[readings.order()]


def _add_remarks(known: NewReadings) -> None:
    """Give stored readings the mark or note that they were sent again with. None is removed."""
    for at, reading in enumerate(_as_stored(known)):
        add_remarks(reading, irregular=bool(known.irregular[at]), note=known.notes[at])


def add_remarks(reading: Reading, *, irregular: bool, note: str, replacing: bool = False) -> None:
    """Add an irregular-beat mark or a note to a stored reading that lacks it.

    With `replacing`, as for a sender's correction, the given remarks overwrite the stored ones.
    """
    remarks: dict[str, object] = {"irregular": irregular, "note": note}
    if not replacing:
        remarks = {name: getattr(reading, name) or value for name, value in remarks.items()}
        if not any(reading.values.in_order()) and note not in reading.note:
            # Two notes with no values look like one reading if they have the same time.
            remarks["note"] = joined_notes([reading.note, note])
    if any(getattr(reading, name) != value for name, value in remarks.items()):
        Reading.objects.filter(pk=reading.pk).update(**remarks)
        vars(reading).update(remarks)
        feed.add_readings([reading])


def _as_stored(readings: Measurements) -> list[Reading]:
    """Return the stored reading for each of these, which are sorted."""
    if not len(readings):
        return []
    if len(readings) == 1:
        # The usual urgent post. Only if its instant has several readings must they be told apart.
        there = _readings_at(int(readings.patients[0]), utc_time(readings.instants_us[0]))
        if len(there) == 1:
            return there
    stored = stored_around(readings)
    keys = stored.keys[_first_equals(stored, readings)].tolist()
    found = {each.pk: each for some in batched(keys) for each in _readings(some)}
    return [found[key] for key in keys]


@prepared
def _readings_at(patient: int, instant: datetime) -> QuerySet[Reading]:
    """Select a patient's readings at one instant."""
    return Reading.objects.filter(patient=patient, measured_at=instant)


@prepared
def _readings(keys: Sequence[int]) -> QuerySet[Reading]:
    """Select readings by primary key."""
    return Reading.objects.filter(pk__in=keys)


def _earliest(readings: Measurements) -> dict[int, datetime]:
    """Return the time of each patient's first reading, by the patient's key."""
    order = readings.order()
    firsts = order[np.flatnonzero(np.diff(readings.patients[order], prepend=0))]
    times = map(utc_time, readings.instants_us[firsts].tolist())
    return dict(zip(readings.patients[firsts].tolist(), times, strict=True))


def _revive(keys: list[int], context: IngestContext) -> None:
    """Make readings of an undone import count again, as part of the import that resent them."""
    for some in batched(keys):
        Reading.objects.filter(pk__in=some).update(
            state=Reading.State.ACTIVE, imported_by=context.imported_by, received_at=context.now
        )
        record_changes(
            some, at=context.now, by=context.by, reason="Sent again after its import was undone."
        )


def with_flags(patients: Iterable[int]) -> set[int]:
    """Return the keys of those patients who have any flag, so that the others can be skipped."""
    return set(Flag.objects.filter(patient__in=set(patients)).values_list("patient", flat=True))


def _flag_revived(
    revived: StoredReadings, patients: Mapping[int, Patient], context: IngestContext
) -> None:
    """Put revived readings back on the flags that they were taken off."""
    for key in with_flags(revived.patients.tolist()):
        keys = revived.keys[revived.patients == key].tolist()
        readings = list(Reading.objects.in_bulk(keys).values())
        for reading in readings:
            reading.patient = patients[key]
        flag_restored_readings(readings, now=context.now)


def stored_around(readings: Measurements) -> StoredReadings:
    """Return all that is stored on the days of these sorted readings, and a little more."""
    patients, instants = readings.patients, readings.instants_us
    # Group the readings into runs of one patient with no long gap, and query one period for each.
    apart = (np.diff(patients) != 0) | (np.diff(instants) > 2 * _WHOLE_DAY_US)
    first, last = np.r_[True, apart], np.r_[apart, True]
    return select_readings(
        patients[first], instants[first] - _WHOLE_DAY_US, instants[last] + _WHOLE_DAY_US
    )


def _first_equals(stored: Measurements, readings: Measurements) -> Integers:
    """Return, for each reading, the index of the first reading with its patient, time and values.

    The index counts through `stored` and then through `readings`.
    """
    together = Measurements.joined(stored, readings)
    order = together.order()
    ranked = together[order]
    # Sorted, equal readings are neighbours. `starts` marks the first of each run of them.
    starts: Mask = np.r_[
        True,
        (np.diff(ranked.patients) != 0)
        | (np.diff(ranked.instants_us) != 0)
        | np.diff(np.nan_to_num(ranked.values), axis=0).any(axis=1),
    ]
    equals = np.empty_like(order)
    equals[order] = order[starts][np.cumsum(starts) - 1]
    return equals[len(stored) :]


def _count_new_in_dry_run(
    readings: Measurements, patients: Mapping[int, Patient], context: IngestContext
) -> int:
    """Count the readings that no earlier step of this dry run has counted as new."""
    # By identifier, because a patient enrolled by a dry run has a new key in every batch.
    names = [patients[key].identifier for key in readings.patients.tolist()]
    values = map(tuple, np.nan_to_num(readings.values).tolist())
    before = len(context.rolled_back)
    context.rolled_back.update(
        map(hash, zip(names, readings.instants_us.tolist(), values, strict=True))
    )
    return len(context.rolled_back) - before


def _insert(readings: NewReadings, context: IngestContext) -> None:
    """Insert the readings in bulk, binding once each column that is the same for all."""
    varying: dict[str, Sequence[object]] = {
        "patient_id": readings.patients.tolist(),
        "measured_at": time_texts(readings.instants_us),
        "utc_offset_minutes": (readings.offsets_us // MINUTE_US).tolist(),
    }
    for name, values in zip(MEASURES, readings.values.T, strict=True):
        if not np.isnan(values).all():
            varying[name] = values.tolist()
    constant = {
        "source": str(context.source),
        "received_at": context.now,
        "state": Reading.State.ACTIVE.value,
        "imported_by_id": context.import_key,
    }
    # Text is the slowest thing to bind, and most files give all their rows one entry.
    if np.ptp(readings.entries):
        varying["entry"] = np.array(ENTRIES, object)[readings.entries].tolist()
    else:
        constant["entry"] = ENTRIES[readings.entries[0]]
    if readings.is_remarked.any():
        varying |= {"irregular": readings.irregular.tolist(), "note": readings.notes.tolist()}
    insert_readings(varying, constant)


@prepared
def _newest_waiting(patients: Sequence[int]) -> QuerySet[Flag, tuple[int, datetime | None]]:
    """Select the patient and the newest reading's time of each live flag on single readings."""
    waiting = Flag.objects.filter(patient__in=patients, kind__in=READING_RULES, resolved_at=None)
    return waiting.values_list("patient", "evidence_at")


def _flag_fresh(
    gained: Measurements,
    with_notes: Integers,
    patients: Mapping[int, Patient],
    context: IngestContext,
) -> None:
    """Run the rules on those recent readings that could change a flag.

    `with_notes` are the keys of the patients who sent a note.
    """
    fresh = gained[gained.instants_us >= instant_us(context.now - FRESH)]
    if not len(fresh):
        return
    matters = np.isin(fresh.patients, with_notes)
    # A normal reading matters only as the repeat of one that is on an unresolved flag.
    for key, newest in _newest_waiting(list(patients)):
        # `newest` is None on flags from version 0.2.0, which did not store that time.
        last_repeat = instant_us((newest or context.now) + LONGEST_SITTING)
        matters |= (fresh.patients == key) & (fresh.instants_us <= last_repeat)
    limits = (patients[key].limits for key in set(fresh.patients.tolist()))
    for name, (low, high) in quiet_ranges(limits).items():
        values = fresh.values[:, MEASURES.index(name)]
        matters |= (values <= low) | (values >= high)
    fresh = fresh[matters]
    if not len(fresh):
        return
    stored = _as_stored(fresh[fresh.order()])
    readings = [each for each in dict.fromkeys(stored) if each.state == Reading.State.ACTIVE]
    for reading in readings:
        reading.patient = patients[reading.patient_id]
    flag_readings(readings, now=context.now)
