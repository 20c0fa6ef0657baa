"""Moving readings to the kept record, and making one of each pair that both records hold."""

from collections.abc import Hashable
from dataclasses import dataclass

from patients.curation import STANDING, Why
from patients.ingest.sql import by_query
from patients.models import Patient, Reading, ReadingChange, ReadingVersion

State = Reading.State


@dataclass(frozen=True)
class Twins:
    by_dropped_key: dict[int, Reading]
    """For each copy that was deleted, the reading that stands for it."""
    set_aside: list[Reading]
    """Those that counted in one record and no longer do."""


def find_twins(duplicate: Patient, kept: Patient) -> list[tuple[Reading, Reading]]:
    """Return the pairs that are one measurement, the duplicate's copy first."""
    theirs, ours = list(duplicate.readings.all()), list(kept.readings.all())
    pairs = []
    # One file that was imported in two time zones has the same clock times at other instants.
    for likeness in (_by_instant, _by_clock):
        unpaired = {likeness(each): each for each in ours}
        found = [(each, own) for each in theirs if (own := unpaired.pop(likeness(each), None))]
        paired = {each for pair in found for each in pair}
        theirs, ours = ([each for each in some if each not in paired] for some in (theirs, ours))
        pairs += found
    return pairs


def merge_readings(duplicate: Patient, kept: Patient, why: Why) -> Twins:
    pairs = find_twins(duplicate, kept)
    changes = ReadingChange.objects.filter(reading__patient__in=[duplicate, kept])
    last = {each.reading_id: each for each in changes.select_related("replaced_by")}
    replacements = {each.replaced_by_id for each in last.values() if each.state == State.CORRECTED}
    set_aside = []
    for copy, own in pairs:
        before = own.state, own.irregular, own.note
        if copy.state != own.state:
            has_counted = copy.state in STANDING or own.state in STANDING
            wins = _copy_decides(copy, own, last.get(own.pk), own.pk in replacements)
            _settle(own, copy if wins else own, last, why)
            set_aside += [own] * (has_counted and own.state not in STANDING)
        own.irregular |= copy.irregular
        own.note = "; ".join(filter(None, dict.fromkeys([own.note, copy.note])))
        if before != (own.state, own.irregular, own.note):
            own.save()
    twins = {copy.pk: own for copy, own in pairs}
    _drop_copies(twins)
    duplicate.readings.update(patient=kept)
    return Twins(twins, set_aside)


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


def _settle(own: Reading, deciding: Reading, last: dict[int, ReadingChange], why: Why) -> None:
    """Give `own` the deciding copy's state, and end their joint history on it."""
    own.state, own.imported_by_id = deciding.state, deciding.imported_by_id
    change = last.get(deciding.pk)
    own.changes.create(
        at=why.now,
        by=why.by,
        state=own.state,
        reason=f"Its two copies differed when their records were merged: {why.reason}",
        by_sender=change.by_sender if change else own.state in (State.CORRECTED, State.WITHDRAWN),
        replaced_by_id=change.replaced_by_id if change else None,
    )


def _drop_copies(twins: dict[int, Reading]) -> None:
    references = (
        (ReadingVersion, "reading"),
        (ReadingChange, "reading"),
        (ReadingChange, "replaced_by"),
    )
    for keys in by_query(list(twins)):
        for model, field in references:
            rows = list(model._default_manager.filter(**{f"{field}__in": keys}))
            for row in rows:
                setattr(row, field, twins[getattr(row, f"{field}_id")])
            model._default_manager.bulk_update(rows, [field], batch_size=200)  # type: ignore[arg-type]
        Reading.objects.filter(pk__in=keys).delete()


def _by_instant(reading: Reading) -> Hashable:
    return reading.measured_at, reading.values


def _by_clock(reading: Reading) -> Hashable:
    return reading.measured_at_with_offset.replace(tzinfo=None), reading.values
