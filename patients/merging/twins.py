"""Making one reading of each pair of twins: a reading that both merged records hold.

In this module `copy` is the duplicate record's reading, which is deleted. `own` is the kept
record's, which takes over the copy's note, irregular-beat mark, versions and history. If the two
are in different states, one of them "decides" the state of the joined reading.
"""

from collections.abc import Mapping, Sequence

from django.db import connection

from patients.curation.matching import ReadingCopy
from patients.curation.states import STANDING, ChangeReason
from patients.ingest.sql import batched
from patients.models import Reading, ReadingChange, ReadingVersion

State = Reading.State


def join_twins(
    pairs: Sequence[tuple[ReadingCopy, ReadingCopy]],
    why: ChangeReason,
    *,
    keep_exclusions: bool = True,
) -> tuple[list[Reading], list[Reading]]:
    """Fold the first reading of each pair into the second, and delete it.

    Return the readings whose state, mark or note changed, and those that counted in one record
    and no longer do. Without `keep_exclusions`, an exclusion in the duplicate is dropped.
    """
    differing = [(copy.pk, own.pk) for copy, own in pairs if copy.differs_from(own)]
    readings = Reading.objects.in_bulk([key for pair in differing for key in pair])
    last_changes = _last_changes(list(readings))
    corrections = _corrections_among([own_key for _, own_key in differing])
    changed, set_aside, new_changes = [], [], []
    for copy_key, own_key in differing:
        copy, own = readings[copy_key], readings[own_key]
        before = own.state, own.irregular, own.note
        if copy.state != own.state:
            has_counted = copy.state in STANDING or own.state in STANDING
            if copy.state == State.EXCLUDED and own.state in STANDING:
                copy_decides = keep_exclusions
            else:
                is_a_correction = own.pk in corrections
                copy_decides = _copy_decides(copy, own, last_changes.get(own.pk), is_a_correction)
            new_changes.append(_take_state(own, copy if copy_decides else own, last_changes, why))
            if has_counted and own.state not in STANDING:
                set_aside.append(own)
        own.irregular |= copy.irregular
        own.note = _both_notes(own.note, copy.note)
        if before != (own.state, own.irregular, own.note):
            own.save(update_fields=["state", "imported_by", "irregular", "note"])
            changed.append(own)
    ReadingChange.objects.bulk_create(new_changes)
    _delete_copies({copy.pk: own.pk for copy, own in pairs})
    return changed, set_aside


def _both_notes(first: str, second: str) -> str:
    if first and second and first != second:
        return f"{first}; {second}"
    return first or second


def _last_changes(readings: Sequence[int]) -> dict[int, ReadingChange]:
    """Return each reading's newest change, by the reading's key."""
    last = {}
    for keys in batched(readings):
        for change in ReadingChange.objects.filter(reading__in=keys).select_related("replaced_by"):
            last[change.reading_id] = change
    return last


def _corrections_among(readings: Sequence[int]) -> set[int | None]:
    """Return a set that holds each of these readings that is the correction of another."""
    originals: list[int] = []
    for keys in batched(readings):
        changes = ReadingChange.objects.filter(replaced_by__in=keys)
        originals += changes.values_list("reading", flat=True)
    last_changes = _last_changes(originals).values()
    return {each.replaced_by_id for each in last_changes if each.state == State.CORRECTED}


def _copy_decides(
    copy: Reading, own: Reading, own_change: ReadingChange | None, is_a_correction: bool
) -> bool:
    """Return whether the joined reading takes the state that it has in the duplicate."""
    if own.state == State.ACTIVE:
        # If the duplicate's was corrected, this one must stop counting too, or it would count
        # beside that correction. The exception is a reading that is itself a correction.
        return copy.state == State.CORRECTED and not is_a_correction
    replacement = own_change.replaced_by if own_change else None
    moved_to = replacement.patient_id if replacement and own.state == State.MOVED else None
    # A reading that was moved to the duplicate, undone or withdrawn is taken to have been set aside
    # as somebody else's. The records are one person's after all, so the duplicate's state holds,
    # unless that one was itself undone or moved.
    seemed_misfiled = moved_to == copy.patient_id or own.state in (State.UNDONE, State.WITHDRAWN)
    return seemed_misfiled and copy.state not in (State.UNDONE, State.MOVED)


def _take_state(
    own: Reading, deciding: Reading, last_changes: dict[int, ReadingChange], why: ChangeReason
) -> ReadingChange:
    """Give `own` the deciding reading's state, and return the unsaved change that says so."""
    own.state, own.imported_by_id = deciding.state, deciding.imported_by_id
    change = last_changes.get(deciding.pk)
    return ReadingChange(
        reading=own,
        at=why.now,
        by=why.by,
        state=own.state,
        reason=f"Its two copies differed when their records were merged: {why.reason}",
        by_sender=change.by_sender if change else own.state in (State.CORRECTED, State.WITHDRAWN),
        replaced_by_id=change.replaced_by_id if change else None,
    )


def _delete_copies(twins: Mapping[int, int]) -> None:
    """Point whatever refers to a copy at its twin, and delete the copy."""
    references = (
        (ReadingVersion, "reading"),
        (ReadingChange, "reading"),
        (ReadingChange, "replaced_by"),
    )
    for keys in batched(list(twins)):
        for model, field in references:
            rows = model._default_manager.filter(**{f"{field}__in": keys}).values_list("pk", field)
            # This is plain SQL because `bulk_update` takes ten times as long.
            repoint = f"UPDATE {model._meta.db_table} SET {field}_id = %s WHERE id = %s"
            with connection.cursor() as cursor:
                cursor.executemany(repoint, [(twins[old], key) for key, old in rows])
        Reading.objects.filter(pk__in=keys).only("pk").delete()
