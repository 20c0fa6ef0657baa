"""Putting readings right. Originals are kept; all that is derived follows at once.

Functions on readings return the keys of the patients whom they changed.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple

from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import Q, QuerySet

from patients import changes, feed
from patients.flags.episode_check import withdraw_episodes
from patients.flags.revisions import follow_restored, follow_set_aside
from patients.formats.rows import Refusal, Row
from patients.ingest import ingest
from patients.ingest.following import follow
from patients.ingest.reconciling import Reconciliation
from patients.models import Import, Patient, Reading, ReadingChange, ReadingVersion, Recording
from patients.models.people import lock_patients
from patients.packing import unpack
from patients.pieces import remove_samples
from patients.series import rebuild_series

# One that was corrected or moved lives on as its replacement; restoring it would count it twice.
RESTORABLE = (
    Reading.State.EXCLUDED,
    Reading.State.WITHDRAWN,
    Reading.State.UNDONE,
    Reading.State.MISDATED,
)
# These can be excluded or corrected.
STANDING = (Reading.State.ACTIVE, Reading.State.MISDATED)


@dataclass(frozen=True)
class Why:
    by: User
    reason: str
    now: datetime


def exclude(readings: QuerySet[Reading], why: Why) -> set[int]:
    return changes.follow(
        _set_state(readings.filter(state__in=STANDING), Reading.State.EXCLUDED, why)
    )


@transaction.atomic
def restore(readings: QuerySet[Reading], why: Why) -> set[int]:
    """One that was set aside while misdated is misdated again. Restoring that accepts its date."""
    chosen = readings.filter(state__in=RESTORABLE)
    once_misdated = chosen.filter(changes__state=Reading.State.MISDATED)
    never_accepted = once_misdated.exclude(changes__state=Reading.State.ACTIVE)
    keys = list(never_accepted.exclude(state=Reading.State.MISDATED).values_list("pk", flat=True))
    changed = _set_state(chosen.exclude(pk__in=keys), Reading.State.ACTIVE, why)
    changed |= _set_state(Reading.objects.filter(pk__in=keys), Reading.State.MISDATED, why)
    return changes.follow(changed)


@transaction.atomic
def correct(reading: Reading, row: Row, why: Why) -> set[int]:
    return changes.follow(_replace(reading, reading.patient, row, Reading.State.CORRECTED, why))


@transaction.atomic
def move(readings: QuerySet[Reading], to: Patient, why: Why) -> set[int]:
    misfiled = list(readings.filter(state=Reading.State.ACTIVE).exclude(patient=to))
    lock_patients([to.pk, *(reading.patient_id for reading in misfiled)])
    changed: set[int] = set()
    for reading in misfiled:
        row = Row(1, to.identifier, reading.measured_at_with_offset, reading.values)
        changed |= _replace(reading, to, row, Reading.State.MOVED, why)
    return changes.follow(changed)


@transaction.atomic
def undo_import(undone: Import, why: Why) -> set[int]:
    """Set aside the readings that it added, and bring back those that it corrected or withdrew.
    Delete the samples that it added. Importing the file again does all of it again."""
    patients, added, removed = _what_it_brought(undone)
    if patients.exclude(pk__in=Patient.objects.visible_to(why.by)).exists():
        raise ValidationError("This import also holds readings outside your care teams.")
    Import.objects.filter(pk=undone.pk).update(status=Import.Status.UNDONE)
    owners = lock_patients(list(patients.values_list("pk", flat=True)))
    changed = _set_state(added, Reading.State.UNDONE, why) | _undo_samples(undone, why)
    for key, change in _without(removed, why.now, why.by):
        change.save()
        follow(change, owners)
        changed.add(key)
    return changes.follow(changed)


class UndoEffect(NamedTuple):
    set_aside: int
    restored: int
    samples: int


def undo_effect(record: Import, *, now: datetime) -> UndoEffect:
    """Count what undoing it would do now. Its report also counts what has been put right since."""
    _, added, removed = _what_it_brought(record)
    set_aside, restored = added.count(), 0
    for _, change in _without(removed, now, None):
        # The others had stopped counting already, or are among those that it added.
        vouched = (each for each in change.set_aside if each.names)
        set_aside += sum(each.reading.imported_by_id != record.pk for each in vouched)
        restored += len(change.gained)
    pieces = record.pieces.values_list("packed", flat=True).iterator(100)
    return UndoEffect(set_aside, restored, sum(len(unpack(each)["seconds"]) for each in pieces))


def _what_it_brought(
    record: Import,
) -> tuple[QuerySet[Patient], QuerySet[Reading], QuerySet[ReadingVersion]]:
    """Return an import's patients, and those of its readings and versions that undo takes back."""
    # A version follows its reading when a steward moves that.
    patients = Patient.objects.filter(
        Q(pk__in=record.patients.all()) | Q(pk__in=record.versions.values("patient"))
    )
    readings = Reading.objects.filter(patient__in=patients, imported_by=record, state__in=STANDING)
    # What a steward has put right stays, and stays within its sender's reach.
    versions = record.versions.exclude(
        reading__source=Reading.Source.ADMIN, reading__state=Reading.State.ACTIVE
    )
    return patients, readings, versions


def _without(
    versions: QuerySet[ReadingVersion], now: datetime, by: User | None
) -> Iterator[tuple[int, Reconciliation]]:
    """Yield each patient's key with the unsaved change that removes their share of `versions`."""
    for key in set(versions.values_list("patient", flat=True)):
        own = list(versions.filter(patient=key).select_related("reading"))
        yield key, Reconciliation(removed=own, now=now, by=by)


def _undo_samples(undone: Import, why: Why) -> set[int]:
    recordings = list(Recording.objects.filter(pk__in=undone.pieces.values("recording")))
    for recording in recordings:
        first, last = remove_samples(recording, undone)
        if not recording.samples:
            first, last = -math.inf, math.inf
        note = f"Samples deleted (import undone): {why.reason}"
        gone = withdraw_episodes(recording, first, last, by=why.by, note=note, now=why.now)
        if recording.samples:
            # However old, what is left of an episode that waited for a clinician waits on.
            starts = (recording.time_of(each.start_seconds) for each in gone)
            changes.follow_removal(recording, since=min(starts, default=why.now), now=why.now)
        else:
            recording.delete()
    return {each.patient_id for each in recordings}


def _replace(
    reading: Reading, owner: Patient, row: Row, state: Reading.State, why: Why
) -> set[int]:
    lock_patients([reading.patient_id, owner.pk])
    original = Reading.objects.filter(pk=reading.pk, state__in=STANDING)
    if not original.exists():
        raise ValidationError("That reading has been set aside in the meantime.")
    row = replace(
        row,
        measured_at=owner.placed(row.measured_at),
        irregular=reading.irregular,
        note=reading.note,
    )

    def refuse(refusal: Refusal) -> None:
        raise ValidationError(f"Not stored: {refusal.reason}.")

    report = ingest([row], source=Reading.Source.ADMIN, now=why.now, on_refusal=refuse)
    replacement = owner.readings.filter(measured_at=row.measured_at, **row.values._asdict())
    if replacement.get() == reading:
        raise ValidationError("Nothing was changed.")
    if report.new:
        replacement.update(entry=reading.entry)
    # It may be an earlier original, as when a reading is moved back.
    _set_state(replacement.exclude(state=Reading.State.ACTIVE), Reading.State.ACTIVE, why)
    _hand_over_versions(reading, replacement.get())
    return {owner.pk} | _set_state(original, state, why, replaced_by=replacement.get())


def _hand_over_versions(reading: Reading, replacement: Reading) -> None:
    """Point the reading's versions at its replacement, which later corrections must reach."""
    names = set(reading.versions.values_list("moved_from", "name", "source"))
    reading.versions.update(reading=replacement)
    for moved_from, name, source in names if replacement.patient_id != reading.patient_id else ():
        sent_for = moved_from or reading.patient_id
        history = reading.patient.versions.filter(moved_from=moved_from, name=name, source=source)
        # Another reading that counts under the same name stays where it is.
        history.exclude(reading__in=reading.patient.readings.active()).update(
            patient=replacement.patient_id,
            moved_from=None if sent_for == replacement.patient_id else sent_for,
        )


@transaction.atomic
def _set_state(
    readings: QuerySet[Reading], state: Reading.State, why: Why, replaced_by: Reading | None = None
) -> set[int]:
    patients = lock_patients(set(readings.values_list("patient", flat=True)))
    for patient in patients.values():
        own = readings.filter(patient=patient)
        changed = list(own.select_related("patient__care_plan"))
        own.update(state=state)
        for each in changed:
            each.state = state
        change = {"at": why.now, "state": state, "by": why.by, "reason": why.reason}
        ReadingChange.objects.bulk_create(
            ReadingChange(reading=each, replaced_by=replaced_by, **change) for each in changed
        )
        rebuild_series(patient)
        feed.add_readings(changed)
        if state in STANDING:
            follow_restored(changed, now=why.now)
        else:
            note = f"Reading set aside ({state.label.lower()}): {why.reason}"
            replacements = [replaced_by] if replaced_by else []
            follow_set_aside(changed, note=note, now=why.now, by=why.by, replacements=replacements)
    return set(patients)
