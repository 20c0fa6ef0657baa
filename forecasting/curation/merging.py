"""This module merges the two records of a patient who was enrolled twice.

The `duplicate` record is folded into the `kept` one. The work is a job: a series of short
transactions ("steps") that resumes after a crash. The duplicate's older readings move in many
steps, and one more step moves everything else and deletes the duplicate.

The job's state first holds the arguments of `merge_patients`. Once the duplicate is deleted it
holds `is_merged`, and as `joined` the keys of the recordings that gained the duplicate's samples.
"""

import math
from collections.abc import Collection

from django.contrib.admin.models import LogEntry
from django.contrib.contenttypes.models import ContentType
from django.core.exceptions import ValidationError
from django.db.models import Exists, Manager, OuterRef, QuerySet, TextField, Value
from django.db.models.functions import Concat
from django.utils import timezone

from patients import changes, feed
from patients.care.history import tracked_values
from patients.care.saving import save_patient
from patients.curation.states import ChangeReason
from patients.flags.reading_check import flag_recent
from patients.ingest.matching import store_waiting_for
from patients.jobs import bulk
from patients.merging import details
from patients.merging.live_flags import merge_flags
from patients.merging.moving import Mover
from patients.merging.recordings import merge_recordings
from patients.models import (
    AccessRecord,
    Amendment,
    BulkJob,
    Change,
    Event,
    Import,
    Patient,
    Recording,
)
from patients.models.people import lock_patients, with_plans
from patients.security import audit


def merge_patients(
    duplicate: Patient,
    kept: Patient,
    why: ChangeReason,
    *,
    take: Collection[str] | None = None,
    keep_exclusions: bool = True,
) -> Patient:
    """Move all of the duplicate's data to the kept record, and return the kept record.

    What both hold is kept once, and the duplicate's identifier leads to the kept record from then
    on. `take` names the fields that get the duplicate's value; by default, `details.suggested`.
    A reading that both hold stays excluded if either excludes it. Pass `keep_exclusions=False` if
    the duplicate's were excluded only for being duplicates.
    """
    bulk.run(create_merge_job(duplicate, kept, why, take=take, keep_exclusions=keep_exclusions))
    return Patient.objects.get(pk=kept.pk)


def create_merge_job(
    duplicate: Patient,
    kept: Patient,
    why: ChangeReason,
    *,
    take: Collection[str] | None = None,
    keep_exclusions: bool = True,
) -> bulk.Runner:
    """Return the job of a merge. Raise ValidationError if the records cannot be merged so."""
    duplicate, kept = _both(duplicate.pk, kept.pk, Patient.objects.visible_to(why.by))
    names = sorted(details.suggested(duplicate, kept) if take is None else take)
    details.take(names, duplicate, kept)
    return bulk.get_or_create_job(
        BulkJob.Kind.MERGE,
        now=why.now,
        state={"reason": why.reason, "take": names, "keep_exclusions": keep_exclusions},
        by=why.by,
        team=kept.team,
        patient_number=kept.pk,
        duplicate_number=duplicate.pk,
    )


def merge_in_steps(runner: bulk.Runner) -> None:
    """Do what is left of a merge."""
    job = runner.job
    assert job.patient_number
    if not job.state.get("is_merged"):
        _merge(runner)
    # Analyse each joined recording from its start, as some of its alerts may not be flagged yet.
    joined = Recording.objects.filter(pk__in=job.state.get("joined", ()))
    changes.analyse_new_samples(dict.fromkeys(joined, -math.inf), now=timezone.now())
    # Recompute the forecasts and flags before the job ends, so that a crash cannot skip this.
    changes.recompute({job.patient_number})
    with runner.last_step():
        pass


def _merge(runner: bulk.Runner) -> None:
    """Move the older readings in steps, and then everything else in one step."""
    job = runner.job
    keys = job.duplicate_number or 0, job.patient_number or 0
    duplicate, kept = _both(*keys, Patient.objects.all())
    job.rows_in_all = job.rows_in_all or duplicate.readings.count()
    with runner.step():
        lock_patients(keys)
        details.take_earlier_zones(*_both(*keys, Patient.objects.all()))
    mover = Mover(runner, duplicate, kept)
    mover.move_history()
    runner.delete(
        Change.objects.filter(patient=duplicate, type=Change.Type.READINGS), whose=duplicate.pk
    )
    with runner.step():
        lock_patients(keys)
        joined = _join(*_both(*keys, Patient.objects.all()), mover, job.state["take"], runner.why)
        job.state = {"is_merged": True, "joined": joined}


def _both(duplicate: int, kept: int, among: QuerySet[Patient]) -> tuple[Patient, Patient]:
    """Return the duplicate and the kept record as they are now stored."""
    found = with_plans(among.filter(pk__in=[duplicate, kept]))
    if len(found) != 2:
        raise ValidationError("Merging needs two different patients of your care teams.")
    return found[duplicate], found[kept]


def _join(
    duplicate: Patient, kept: Patient, mover: Mover, take: list[str], why: ChangeReason
) -> list[int]:
    """Move all that is left and delete the duplicate. Callers hold both patients' lock.

    Return the keys of the kept record's recordings that gained the duplicate's samples.
    """
    moved = mover.move_the_rest(kept, why)
    joined = merge_recordings(duplicate, kept)
    merge_flags(duplicate, kept, moved.twins, joined, why)
    moved.update_flags(kept, why)
    _move_events(duplicate, kept)
    _move_forecasts(duplicate, kept)
    _move_once(Import.patients.through.objects.filter(patient=duplicate), kept, "import")
    _move_history(duplicate, kept, why)

    try:
        details.take(take, duplicate, kept)
    except ValidationError as clash:
        # Somebody has changed the limits since the merge began, and they now contradict each other.
        # The job is put on hold rather than failed, because readings have already moved.
        raise bulk.HeldError(["The merge goes on once the limits fit.", *clash.messages]) from None
    save_patient(kept, now=why.now, by=why.by)
    flag_recent({kept.pk: kept}, now=why.now)
    for each in (duplicate, kept):
        audit.record(why.by.get_username(), AccessRecord.Action.CHANGE, "merge", each)
    feed.add_departure(duplicate)
    feed.add_readings_since({kept.pk: None})
    feed.add("flag", kept.flags.all())
    feed.add("recording", kept.recordings.defer("packed"))
    feed.add("event", kept.events.all())
    duplicate.delete()
    # The kept record's team may have readings in its inbox under the duplicate's identifier.
    store_waiting_for(kept, now=why.now)
    return [each.recording.pk for each in joined.values()]


def _move_events(duplicate: Patient, kept: Patient) -> None:
    """Move the duplicate's events, except those that the kept record has too.

    An event with details is compared by those details first, so that it moves if they differ.
    Removed events all move.
    """
    likeness = ("kind", "day", "text")
    for detail in ("minutes", "look_again_on"):
        _move_once(duplicate.events.exclude(**{detail: None}), kept, *likeness, detail)
    # The list of medications is worked out from the events that name a drug.
    _move_once(duplicate.events.exclude(drug=""), kept, *likeness, "drug", "dose")
    _move_once(duplicate.events, kept, *likeness)
    Event.with_removed.filter(patient=duplicate).exclude(removed_at=None).update(patient=kept)


def _move_forecasts(duplicate: Patient, kept: Patient) -> None:
    """Move the duplicate's forecasts to the nights on which the kept record has none.

    A forecast with a `cause` has no numbers, only the reason why none could be made. The kept
    record's is replaced if the duplicate has numbers for the same night, measure and method.
    """
    slot = ("run", "measure", "method")
    made = duplicate.forecasts.filter(cause="", **{name: OuterRef(name) for name in slot})
    kept.forecasts.exclude(cause="").filter(Exists(made)).delete()
    _move_once(duplicate.forecasts, kept, *slot)


def _move_once(rows: Manager | QuerySet, kept: Patient, *same_fields: str) -> None:
    """Move each row, unless the kept record has one that is equal in `same_fields`.

    The rows that stay are deleted with the duplicate.
    """
    alike = rows.model._default_manager.filter(
        patient=kept, **{name: OuterRef(name) for name in same_fields}
    )
    rows.filter(~Exists(alike)).update(patient=kept)


def _move_history(duplicate: Patient, kept: Patient, why: ChangeReason) -> None:
    """Move the log of changes to the duplicate, and record the merge and the old identifier."""
    label = Value(f" On the record {duplicate.identifier}.")
    duplicate.amendments.update(
        patient=kept, plan_left=None, note=Concat("note", label, output_field=TextField())
    )
    patient_type = ContentType.objects.get_for_model(Patient)
    LogEntry.objects.filter(content_type=patient_type, object_id=duplicate.pk).update(
        object_id=kept.pk
    )
    duplicate.merged_records.update(patient=kept)
    values = tracked_values(duplicate)
    kept.merged_records.create(
        identifier=duplicate.identifier,
        number=duplicate.pk,
        details={name: each.value for name, each in values.items() if not each.from_plan},
    )
    kept.amendments.create(
        at=why.now,
        by=why.by,
        kind=Amendment.Kind.MERGED,
        changes=[],
        note=f"Merged the record {duplicate.identifier} into this one: {why.reason}",
    )
