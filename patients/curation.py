"""Putting readings right. Originals are kept; all that is derived follows at once.

Functions on readings return the keys of the patients whom they changed.
"""

from dataclasses import replace

from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import QuerySet

from patients import changes
from patients.formats.rows import Refusal, Row
from patients.ingest import ingest
from patients.models import Patient, Reading
from patients.models.people import lock_patients
from patients.states import STANDING as STANDING
from patients.states import Why as Why
from patients.states import set_state
from patients.undoing import undo_effect as undo_effect
from patients.undoing import undo_import as undo_import

# One that was corrected or moved lives on as its replacement; restoring it would count it twice.
RESTORABLE = (
    Reading.State.EXCLUDED,
    Reading.State.WITHDRAWN,
    Reading.State.UNDONE,
    Reading.State.MISDATED,
)


def exclude(readings: QuerySet[Reading], why: Why) -> set[int]:
    return changes.follow(
        set_state(readings.filter(state__in=STANDING), Reading.State.EXCLUDED, why)
    )


@transaction.atomic
def restore(readings: QuerySet[Reading], why: Why) -> set[int]:
    """One that was set aside while misdated is misdated again. Restoring that accepts its date."""
    chosen = readings.filter(state__in=RESTORABLE)
    once_misdated = chosen.filter(changes__state=Reading.State.MISDATED)
    never_accepted = once_misdated.exclude(changes__state=Reading.State.ACTIVE)
    keys = list(never_accepted.exclude(state=Reading.State.MISDATED).values_list("pk", flat=True))
    changed = set_state(chosen.exclude(pk__in=keys), Reading.State.ACTIVE, why)
    changed |= set_state(Reading.objects.filter(pk__in=keys), Reading.State.MISDATED, why)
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
