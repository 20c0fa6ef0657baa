"""Finding the readings that both records hold, and making one of each pair."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from django.db import connection
from django.db.models import QuerySet

from patients.curation.states import STANDING, ChangeReason
from patients.ingest.sql import batched, select_readings
from patients.ingest.storing import MINUTE_US
from patients.instants import instant_us
from patients.measures import MEASURES
from patients.models import Patient, Reading, ReadingChange, ReadingVersion

State = Reading.State


class Copy(NamedTuple):
    """What a merge needs of a reading, in a fraction of a model's time and memory."""

    pk: int
    measured_at: datetime
    utc_offset_minutes: int
    state: str
    irregular: bool
    note: str
    values: tuple[float | None, ...]

    def differs_from(self, twin: "Copy") -> bool:
        return (self.state, self.irregular, self.note) != (twin.state, twin.irregular, twin.note)


def copies(readings: QuerySet[Reading]) -> list[Copy]:
    *names, _ = Copy._fields
    rows = readings.values_list(*names, *MEASURES)
    return [Copy._make((*row[: len(names)], row[len(names) :])) for row in rows]


class TwinFinder:
    """Looks only at the instants where a twin could be, however long the kept record is."""

    def __init__(self, duplicate: Patient, kept: Patient) -> None:
        self._duplicate, self._kept = duplicate, kept
        self._offsets = list(kept.readings.values_list("utc_offset_minutes", flat=True).distinct())

    def find(self, theirs: Sequence[Copy], taken: Collection[int] = ()) -> dict[int, Copy]:
        """Return, by the key of the duplicate's copy, the kept record's that is not `taken`."""
        instants = np.array([instant_us(each.measured_at) for each in theirs], np.int64)
        clocks = instants + np.array([each.utc_offset_minutes for each in theirs], int) * MINUTE_US
        possible = np.concatenate([instants, *(clocks - own * MINUTE_US for own in self._offsets)])
        ours = [each for each in _at(self._kept, possible) if each.pk not in taken]
        free = {_by_instant(each): each for each in ours}
        twins = {each.pk: own for each in theirs if (own := free.pop(_by_instant(each), None))}
        if not free or len(twins) == len(theirs):
            return twins
        # One file that was imported in two time zones has the same clock times at other instants.
        # But the duplicate may hold one of these at its very instant, further on.
        elsewhere = np.array([instant_us(each.measured_at) for each in free.values()], np.int64)
        for each in _at(self._duplicate, np.setdiff1d(elsewhere, instants)):
            free.pop(_by_instant(each), None)
        free = {_by_clock(each): each for each in free.values()}
        unpaired = (each for each in theirs if each.pk not in twins)
        return twins | {
            each.pk: own for each in unpaired if (own := free.pop(_by_clock(each), None))
        }


def join_twins(
    pairs: Sequence[tuple[Copy, Copy]], why: ChangeReason
) -> tuple[list[Reading], list[Reading]]:
    """Delete the first of each pair. Return the readings whose state or remarks changed by that,
    and those of them that counted in one record and no longer do."""
    keys = [(copy.pk, own.pk) for copy, own in pairs if copy.differs_from(own)]
    readings = Reading.objects.in_bulk([key for pair in keys for key in pair])
    last = _last_changes(list(readings))
    replacements = _replacements([own for _, own in keys])
    changed, set_aside, settled = [], [], []
    for copy, own in ((readings[one], readings[other]) for one, other in keys):
        before = own.state, own.irregular, own.note
        if copy.state != own.state:
            has_counted = copy.state in STANDING or own.state in STANDING
            wins = _copy_decides(copy, own, last.get(own.pk), own.pk in replacements)
            settled.append(_settle(own, copy if wins else own, last, why))
            set_aside += [own] * (has_counted and own.state not in STANDING)
        own.irregular |= copy.irregular
        own.note = "; ".join(filter(None, dict.fromkeys([own.note, copy.note])))
        if before != (own.state, own.irregular, own.note):
            own.save(update_fields=["state", "imported_by", "irregular", "note"])
            changed.append(own)
    ReadingChange.objects.bulk_create(settled)
    _drop_copies({copy.pk: own.pk for copy, own in pairs})
    return changed, set_aside


def _at(patient: Patient, instants_us: np.ndarray) -> list[Copy]:
    distinct = np.unique(instants_us)
    keys = select_readings(np.full(len(distinct), patient.pk), distinct, distinct + 1).keys.tolist()
    chosen = (Reading.objects.filter(pk__in=some).order_by("pk") for some in batched(sorted(keys)))
    return [each for readings in chosen for each in copies(readings)]


def _last_changes(readings: Sequence[int]) -> dict[int, ReadingChange]:
    changes = ReadingChange.objects.select_related("replaced_by")
    return {c.reading_id: c for keys in batched(readings) for c in changes.filter(reading__in=keys)}


def _replacements(readings: Sequence[int]) -> set[int | None]:
    """Return keys among which are all those of these readings that are another's correction."""
    replaced = (ReadingChange.objects.filter(replaced_by__in=keys) for keys in batched(readings))
    last = _last_changes([each.reading_id for changes in replaced for each in changes])
    return {each.replaced_by_id for each in last.values() if each.state == State.CORRECTED}


def _copy_decides(
    copy: Reading, own: Reading, own_change: ReadingChange | None, is_a_replacement: bool
) -> bool:
    """Whether the reading takes the state that it has in the duplicate.

    An exclusion there does not carry over: it may have been made just because it was a duplicate.
    """
    if own.state == State.ACTIVE:
        # Else the original would count beside its correction.
        return copy.state == State.CORRECTED and not is_a_replacement
    moved_to = own_change and own_change.replaced_by and own_change.replaced_by.patient_id
    was_refiled = own.state == State.MOVED and moved_to == copy.patient_id
    was_misfiled = was_refiled or own.state in (State.UNDONE, State.WITHDRAWN)
    return was_misfiled and copy.state not in (State.UNDONE, State.MOVED)


def _settle(
    own: Reading, deciding: Reading, last: dict[int, ReadingChange], why: ChangeReason
) -> ReadingChange:
    """Give `own` the deciding copy's state. Return the unsaved end of their joint history."""
    own.state, own.imported_by_id = deciding.state, deciding.imported_by_id
    change = last.get(deciding.pk)
    return ReadingChange(
        reading=own,
        at=why.now,
        by=why.by,
        state=own.state,
        reason=f"Its two copies differed when their records were merged: {why.reason}",
        by_sender=change.by_sender if change else own.state in (State.CORRECTED, State.WITHDRAWN),
        replaced_by_id=change.replaced_by_id if change else None,
    )


def _drop_copies(twins: Mapping[int, int]) -> None:
    references = (
        (ReadingVersion, "reading"),
        (ReadingChange, "reading"),
        (ReadingChange, "replaced_by"),
    )
    for keys in batched(list(twins)):
        for model, field in references:
            rows = model._default_manager.filter(**{f"{field}__in": keys}).values_list("pk", field)
            # `bulk_update` takes ten times as long.
            repoint = f"UPDATE {model._meta.db_table} SET {field}_id = %s WHERE id = %s"
            with connection.cursor() as cursor:
                cursor.executemany(repoint, [(twins[old], key) for key, old in rows])
        Reading.objects.filter(pk__in=keys).only("pk").delete()


def _by_instant(reading: Copy) -> Hashable:
    return reading.measured_at, reading.values


def _by_clock(reading: Copy) -> Hashable:
    return reading.measured_at + timedelta(minutes=reading.utc_offset_minutes), reading.values
