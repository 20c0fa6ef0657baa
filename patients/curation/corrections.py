"""Excluding, restoring, correcting and moving readings.

The original is always kept. Daily means and flags change in the same transaction, and forecasts
after its commit. Excluding, restoring and moving are jobs, so they take short steps and resume
after a crash. Each function returns the keys of the patients whom it changed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from django.core.exceptions import ValidationError
from django.db import connection, transaction
from django.db.models import Q, QuerySet

from patients import changes
from patients.curation.selections import load_selection, select, store_selection
from patients.curation.states import STANDING as STANDING
from patients.curation.states import ChangeReason as ChangeReason
from patients.curation.states import set_state
from patients.curation.undoing import undo_effect as undo_effect
from patients.curation.undoing import undo_import as undo_import
from patients.db.steps import by_cost
from patients.formats.rows import Refusal, Row
from patients.ingest import ingest
from patients.jobs import bulk
from patients.models import BulkJob, Patient, Reading
from patients.models.locking import lock_owners

# A corrected or moved reading lives on as its replacement, so restoring it would count it twice.
RESTORABLE = (
    Reading.State.EXCLUDED,
    Reading.State.WITHDRAWN,
    Reading.State.UNDONE,
    Reading.State.MISDATED,
)


class PartlyDoneError(ValidationError):
    """A step was refused after earlier steps had changed `patients`."""

    def __init__(self, error: ValidationError, done: int, patients: set[int]) -> None:
        super().__init__([*error.messages, f"The first {done} readings were done, and stay so."])
        self.patients = patients


def exclude(readings: QuerySet[Reading], why: ChangeReason) -> set[int]:
    """Stop these readings from counting. Sending one again does not bring it back."""
    return _run_job(BulkJob.Kind.EXCLUDE, readings, why)


def restore(readings: QuerySet[Reading], why: ChangeReason) -> set[int]:
    """Let these readings count again.

    A reading that was misdated when it was set aside goes back to being misdated. Restoring a
    misdated reading accepts its date, and makes it active.
    """
    return _run_job(BulkJob.Kind.RESTORE, readings, why)


@transaction.atomic
def correct(reading: Reading, row: Row, why: ChangeReason) -> set[int]:
    """Replace the reading with one that has the row's time and values."""
    stored = Reading.objects.filter(pk=reading.pk, state__in=STANDING)
    patients = lock_owners(stored)
    original = stored.first()
    if original is None:
        raise ValidationError("That reading has been set aside in the meantime.")
    owner = patients[original.patient_id]
    return changes.recompute(_replace(original, owner, row, Reading.State.CORRECTED, why))


@transaction.atomic
def move(readings: QuerySet[Reading], to: Patient, why: ChangeReason) -> set[int]:
    """Move all of the readings or none. Other writers wait, so use `move_in_steps` for many."""
    return move_in_steps(readings, to, why)


def move_in_steps(readings: QuerySet[Reading], to: Patient, why: ChangeReason) -> set[int]:
    """Give the patient a copy of each reading, and set the original aside."""
    return _run_job(BulkJob.Kind.MOVE, readings.exclude(patient=to), why, to=to.pk)


def change_in_steps(runner: bulk.Runner) -> set[int]:
    """Do what is left of a job that excludes, restores or moves readings.

    `rows_done` is the job's place in its selection, and its state lists the patients changed.
    """
    job, action = runner.job, _ACTIONS[runner.job.kind]
    changed = set(job.state.get("changed", ()))
    try:
        for keys in by_cost(load_selection(job)[job.rows_done :], action.cost):
            with runner.step():
                some = Reading.objects.filter(pk__in=keys, state__in=action.applies_to)
                changed |= action.change(some, runner)
                job.state["changed"] = sorted(changed)
                job.rows_done += len(keys)
    except ValidationError as error:
        # Inside the caller's transaction, the earlier steps are about to be rolled back too.
        if not job.rows_done or connection.in_atomic_block:
            raise
        runner.log_changes(changed)
        raise PartlyDoneError(error, job.rows_done, changes.recompute(changed)) from error
    # This comes before the job ends, so that a crash cannot skip it.
    changes.recompute(changed)
    with runner.last_step(changed=changed):
        return changed


def _run_job(kind: str, readings: QuerySet[Reading], why: ChangeReason, **state: int) -> set[int]:
    action = _ACTIONS[kind]
    affected = readings.filter(state__in=action.applies_to)
    selection = select(affected.order_by("patient", action.order, "pk"))
    if not selection:
        return set()
    _, first_patient = selection[0]
    with transaction.atomic():
        runner = bulk.create_job(
            kind,
            now=why.now,
            state={"reason": why.reason, **state},
            by=why.by,
            team_id=Patient.objects.filter(pk=first_patient).values_list("team", flat=True).first(),
            rows_in_all=len(selection),
        )
        store_selection(runner.job, selection)
    changed: set[int] = bulk.run(runner)
    return changed


def _exclude_some(readings: QuerySet[Reading], runner: bulk.Runner) -> set[int]:
    return set_state(readings, Reading.State.EXCLUDED, runner.why)


def _restore_some(readings: QuerySet[Reading], runner: bulk.Runner) -> set[int]:
    """Make the readings active, or misdated again if their date was never accepted."""
    lock_owners(readings)
    once_misdated = readings.filter(changes__state=Reading.State.MISDATED)
    never_accepted = once_misdated.exclude(changes__state=Reading.State.ACTIVE)
    keys = list(never_accepted.exclude(state=Reading.State.MISDATED).values_list("pk", flat=True))
    misdated_again = Reading.objects.filter(pk__in=keys)
    changed = set_state(readings.exclude(pk__in=keys), Reading.State.ACTIVE, runner.why)
    return changed | set_state(misdated_again, Reading.State.MISDATED, runner.why)


def _move_some(readings: QuerySet[Reading], runner: bulk.Runner) -> set[int]:
    receiver = _lock_with_receiver(readings, runner.job.state["to"])
    changed: set[int] = set()
    for reading in readings.exclude(patient=receiver).order_by("measured_at", "pk"):
        row = Row(1, receiver.identifier, reading.measured_at_with_offset, reading.values)
        changed |= _replace(reading, receiver, row, Reading.State.MOVED, runner.why)
    return changed


def _lock_with_receiver(readings: QuerySet[Reading], number: int) -> Patient:
    """Lock the readings' patients, and return the locked patient who now has this record number."""
    receivers = Patient.objects.filter(Q(pk=number) | Q(merged_records__number=number))
    while True:
        receiver = receivers.first()
        if receiver is None:
            raise ValidationError("The patient who was to get the readings has been erased.")
        locked = lock_owners(readings, also=[receiver.pk])
        # If the receiver was merged or erased just before the lock was taken, look again.
        if receiver.pk in locked:
            return locked[receiver.pk]


@dataclass(frozen=True)
class _Action:
    """An action is what one kind of job does to each step's readings."""

    change: Callable[[QuerySet[Reading], bulk.Runner], set[int]]
    applies_to: Sequence[str]
    """Readings in any other state are passed over."""
    order: str
    """The field by which each patient's readings are sorted."""
    cost: int = 1
    """How many rows one reading counts as when the size of a step is worked out."""


_ACTIONS: dict[str, _Action] = {
    # Oldest first, so that a dangerous reading does not outlast the normal repeat that followed it.
    BulkJob.Kind.EXCLUDE: _Action(_exclude_some, STANDING, "measured_at"),
    # Newest first, so that such a repeat is back before the dangerous reading is judged.
    BulkJob.Kind.RESTORE: _Action(_restore_some, RESTORABLE, "-measured_at"),
    # Each moved reading is ingested by itself, as if it had been posted.
    BulkJob.Kind.MOVE: _Action(_move_some, [Reading.State.ACTIVE], "measured_at", cost=250),
}


def _replace(
    reading: Reading, owner: Patient, row: Row, state: Reading.State, why: ChangeReason
) -> set[int]:
    """Store the row for `owner`, and give the reading this state. Callers hold both locks."""
    row = replace(
        row,
        patient=owner.identifier,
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
    # The replacement may be an earlier original, as when a reading is moved back.
    set_state(replacement.exclude(state=Reading.State.ACTIVE), Reading.State.ACTIVE, why)
    _hand_over_versions(reading, replacement.get())
    original = Reading.objects.filter(pk=reading.pk)
    return {owner.pk} | set_state(original, state, why, replaced_by=replacement.get())


def _hand_over_versions(reading: Reading, replacement: Reading) -> None:
    """Point the reading's versions at its replacement, so that its sender can still correct it.

    Versions are what a sender has sent under one external id (`name` and `source`). If the reading
    moves to another patient they move too, and `moved_from` keeps whom they were sent for.
    """
    external_ids = set(reading.versions.values_list("moved_from", "name", "source"))
    reading.versions.update(reading=replacement)
    if replacement.patient_id == reading.patient_id:
        return
    for moved_from, name, source in external_ids:
        sent_for = moved_from or reading.patient_id
        history = reading.patient.versions.filter(moved_from=moved_from, name=name, source=source)
        # Another reading that counts under the same external id stays where it is.
        history.exclude(reading__in=reading.patient.readings.active()).update(
            patient=replacement.patient_id,
            moved_from=None if sent_for == replacement.patient_id else sent_for,
        )
