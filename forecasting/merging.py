"""Merging the two records of a patient who was enrolled twice."""

from collections.abc import Collection

from django.contrib.admin.models import LogEntry
from django.contrib.contenttypes.models import ContentType
from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import Exists, Manager, OuterRef, QuerySet, TextField, Value
from django.db.models.functions import Concat

from patients import audit, changes, feed
from patients.care import save_patient
from patients.curation import Why
from patients.flags.reading_check import flag_recent
from patients.flags.revisions import follow_set_aside
from patients.history import tracked_values
from patients.ingest.following import follow
from patients.merging import details
from patients.merging.live_flags import merge_flags
from patients.merging.namesakes import merge_recordings
from patients.merging.sent_names import merge_versions
from patients.merging.twins import merge_readings
from patients.models import AccessRecord, Amendment, Import, Patient
from patients.models.people import lock_patients
from patients.series import rebuild_series


@transaction.atomic
def merge_patients(
    duplicate: Patient, kept: Patient, why: Why, *, take: Collection[str] | None = None
) -> Patient:
    """Move all that the duplicate holds to the kept record, and return that.

    What both hold is kept once, and the duplicate's identifier leads to the kept record from then
    on. `take` names the fields that get the duplicate's value; by default, `details.suggested`.
    """
    locked = lock_patients([duplicate.pk, kept.pk])
    if len(locked) != 2 or Patient.objects.visible_to(why.by).filter(pk__in=locked).count() != 2:
        raise ValidationError("Merging needs two different patients of your care teams.")
    duplicate, kept = locked[duplicate.pk], locked[kept.pk]
    _move_measurements(duplicate, kept, why)
    _move_once(duplicate.events, kept, "kind", "day", "text")
    _move_forecasts(duplicate, kept)
    _move_once(Import.patients.through.objects.filter(patient=duplicate), kept, "import")
    _move_history(duplicate, kept, why)

    details.take(details.suggested(duplicate, kept) if take is None else take, duplicate, kept)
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
    changes.follow({kept.pk})
    return kept


def _move_measurements(duplicate: Patient, kept: Patient, why: Why) -> None:
    details.take_earlier_zones(duplicate, kept)
    twins = merge_readings(duplicate, kept, why)
    revised = merge_versions(duplicate, kept, why)
    rebuild_series(kept)
    recordings = merge_recordings(duplicate, kept)
    merge_flags(duplicate, kept, twins.by_dropped_key, recordings, why)
    follow(revised, {kept.pk: kept})
    note = "The other of two merged records had set this reading aside."
    follow_set_aside(twins.set_aside, note=note, now=why.now, by=why.by)


def _move_forecasts(duplicate: Patient, kept: Patient) -> None:
    """A night has room for one. The duplicate's takes the place of a reason for having none."""
    slot = ("run", "measure", "method")
    made = duplicate.forecasts.filter(cause="", **{name: OuterRef(name) for name in slot})
    kept.forecasts.exclude(cause="").filter(Exists(made)).delete()
    _move_once(duplicate.forecasts, kept, *slot)


def _move_once(rows: Manager | QuerySet, kept: Patient, *likeness: str) -> None:
    """Move the rows that the kept record has no like of. The others go with the duplicate."""
    alike = rows.model._default_manager.filter(
        patient=kept, **{name: OuterRef(name) for name in likeness}
    )
    rows.filter(~Exists(alike)).update(patient=kept)


def _move_history(duplicate: Patient, kept: Patient, why: Why) -> None:
    label = Value(f" On the record {duplicate.identifier}.")
    duplicate.amendments.update(
        patient=kept, plan_left=None, note=Concat("note", label, output_field=TextField())
    )
    own = ContentType.objects.get_for_model(Patient)
    LogEntry.objects.filter(content_type=own, object_id=duplicate.pk).update(object_id=kept.pk)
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
