"""Putting readings right. Originals are kept; all that is derived follows at once.

Functions on readings return the keys of the patients whom they changed.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from django.core.exceptions import ValidationError
from django.db import connection, transaction
from django.db.models import QuerySet

from patients import changes
from patients.curation.states import STANDING as STANDING
from patients.curation.states import ChangeReason as ChangeReason
from patients.curation.states import set_state
from patients.curation.undoing import undo_effect as undo_effect
from patients.curation.undoing import undo_import as undo_import
from patients.db.steps import Steps, by_cost
from patients.formats.rows import Refusal, Row
from patients.ingest import ingest
from patients.models import Patient, Reading
from patients.models.people import lock_patients

# One that was corrected or moved lives on as its replacement; restoring it would count it twice.
RESTORABLE = (
    Reading.State.EXCLUDED,
    Reading.State.WITHDRAWN,
    Reading.State.UNDONE,
    Reading.State.MISDATED,
)
# Each is taken in by itself, as if it had been posted.
_COST_OF_A_MOVE = 250


class PartlyDoneError(ValidationError):
    """A step was refused after earlier ones had changed `patients`."""

    def __init__(self, error: ValidationError, done: int, patients: set[int]) -> None:
        super().__init__([*error.messages, f"The first {done} readings were done, and stay so."])
        self.patients = patients


def exclude(readings: QuerySet[Reading], why: ChangeReason) -> set[int]:
    # Oldest first, so that a dangerous reading does not outlast the repeat that calmed it.
    return _in_steps(
        readings, STANDING, "measured_at", lambda some: set_state(some, Reading.State.EXCLUDED, why)
    )


def restore(readings: QuerySet[Reading], why: ChangeReason) -> set[int]:
    """One that was set aside while misdated is misdated again. Restoring that accepts its date."""

    def change(some: QuerySet[Reading]) -> set[int]:
        once_misdated = some.filter(changes__state=Reading.State.MISDATED)
        unaccepted = once_misdated.exclude(changes__state=Reading.State.ACTIVE)
        keys = list(unaccepted.exclude(state=Reading.State.MISDATED).values_list("pk", flat=True))
        changed = set_state(some.exclude(pk__in=keys), Reading.State.ACTIVE, why)
        return changed | set_state(Reading.objects.filter(pk__in=keys), Reading.State.MISDATED, why)

    # Newest first, so that a dangerous reading finds the repeat that calmed it.
    return _in_steps(readings, RESTORABLE, "-measured_at", change)


@transaction.atomic
def correct(reading: Reading, row: Row, why: ChangeReason) -> set[int]:
    return changes.recompute(_replace(reading, reading.patient, row, Reading.State.CORRECTED, why))


@transaction.atomic
def move(readings: QuerySet[Reading], to: Patient, why: ChangeReason) -> set[int]:
    """All or none. Other writers wait meanwhile, so many are for `move_in_steps`."""
    return move_in_steps(readings, to, why)


def move_in_steps(readings: QuerySet[Reading], to: Patient, why: ChangeReason) -> set[int]:
    def change(some: QuerySet[Reading]) -> set[int]:
        lock_patients({to.pk, *some.values_list("patient", flat=True)})
        changed: set[int] = set()
        for reading in some.order_by("measured_at", "pk"):
            row = Row(1, to.identifier, reading.measured_at_with_offset, reading.values)
            changed |= _replace(reading, to, row, Reading.State.MOVED, why)
        return changed

    misfiled = readings.exclude(patient=to)
    return _in_steps(misfiled, [Reading.State.ACTIVE], "measured_at", change, cost=_COST_OF_A_MOVE)


def _in_steps(
    readings: QuerySet[Reading],
    states: Sequence[str],
    order: str,
    change: Callable[[QuerySet[Reading]], set[int]],
    *,
    cost: int = 1,
) -> set[int]:
    """Change those in `states`, so few at a time that no urgent reading waits for them. After an
    interruption, asking again does what is left."""
    chosen = readings.filter(state__in=states).order_by("patient", order, "pk")
    steps, done, changed = Steps(), 0, set[int]()
    try:
        for keys in by_cost(list(chosen.values_list("pk", "patient")), cost):
            with steps.step():
                changed |= change(Reading.objects.filter(pk__in=keys, state__in=states))
            done += len(keys)
    except ValidationError as error:
        if done and not connection.in_atomic_block:
            raise PartlyDoneError(error, done, changes.recompute(changed)) from error
        raise
    return changes.recompute(changed)


def _replace(
    reading: Reading, owner: Patient, row: Row, state: Reading.State, why: ChangeReason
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
    set_state(replacement.exclude(state=Reading.State.ACTIVE), Reading.State.ACTIVE, why)
    _hand_over_versions(reading, replacement.get())
    return {owner.pk} | set_state(original, state, why, replaced_by=replacement.get())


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
