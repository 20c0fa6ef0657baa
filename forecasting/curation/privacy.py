"""All that is held on one patient: handing it over, and erasing it."""

from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np
from django.contrib.admin.models import LogEntry
from django.contrib.auth.models import User
from django.contrib.contenttypes.models import ContentType
from django.db.models import Max, Model, Q
from django.utils import timezone

from forecasting.models import Analysis
from forecasting.storage.similar import forget_copies, forget_donor, shown_histories
from patients import feed
from patients.curation.scrubbing import scrub_files, scrub_reports
from patients.db import backlog
from patients.db.steps import COST_OF_A_HARD_ROW, step_rows
from patients.flags.reading_check import FRESH
from patients.ingest.sql import batched
from patients.jobs import bulk
from patients.jobs.runner import FILE_KINDS
from patients.models import (
    AccessRecord,
    Amendment,
    BulkJob,
    Change,
    Event,
    Flag,
    FlagEvent,
    Import,
    MergedRecord,
    Notification,
    Patient,
    Reading,
    ReadingChange,
    ReadingVersion,
    Sighting,
)
from patients.models.people import lock_patients
from patients.security import audit

# One may hold a thousand refusals.
_COST_OF_A_REPORT = 50

# Tables that are exported row for row: the key in the export, the model, and its way to the
# patient. A test fails when a model that leads to a patient is exported neither here nor below.
TABLES: dict[str, tuple[type[Model], str]] = {
    "merged_records": (MergedRecord, "patient"),
    "amendments": (Amendment, "patient"),
    "readings": (Reading, "patient"),
    "reading_changes": (ReadingChange, "reading__patient"),
    "reading_versions": (ReadingVersion, "patient"),
    "events": (Event, "patient"),
    "flags": (Flag, "patient"),
    "flag_history": (FlagEvent, "flag__patient"),
    "flag_sightings": (Sighting, "flag__patient"),
    "notifications": (Notification, "flag__patient"),
    "change_feed": (Change, "patient"),
}


def patient_record(patient: Patient) -> dict[str, Any]:
    """Return all that is held, with readings that were set aside. Other patients' histories are
    shapes alone."""
    # The methods are slow to load, and the admin imports this module at every start.
    from forecasting.recordings.analyses import current_analysis

    backlog.catch_up()
    forecasts = patient.forecasts.select_related("run").order_by("pk")
    for recording in patient.recordings.filter(kind="core"):
        current_analysis(recording)
    analyses = Analysis.objects.filter(recording__patient=patient)
    tables = {
        name: list(model._base_manager.filter(**{path: patient}).order_by("pk").values())
        for name, (model, path) in TABLES.items()
    }
    tables["readings"].sort(key=lambda reading: reading["measured_at"])
    return {
        "patient": _fields(patient)
        | {"team": patient.team.name, "care_plan": patient.care_plan.code},
        "limits": vars(patient.limits),
        **tables,
        "imports": list(patient.imports.values("id", "started_at", "status")),
        "forecasts": [
            _fields(each)
            | {"as_of": each.run.as_of, "similar": list(map(vars, shown_histories(each)))}
            for each in forecasts
        ],
        "recordings": [
            _fields(each)
            | {"samples": {name: _plain(array) for name, array in each.arrays().items()}}
            for each in patient.recordings.order_by("pk")
        ],
        "analyses": [_fields(each) for each in analyses.defer("packed")],
        "access_log": list(
            AccessRecord.objects.filter(patient_number__in=numbers_of(patient)).values()
        ),
    }


def numbers_of(patient: Patient) -> list[int]:
    """Return the patient's key, and those of the records that were merged into theirs."""
    return [patient.pk, *patient.merged_records.values_list("number", flat=True)]


def erase_patient(patient: Patient, *, by: User) -> None:
    """What remains is the access log, which knows the patient by a number alone.

    Raise HeldError if an urgent flag is raised meanwhile. The job then ends once that is reviewed.
    """
    bulk.run(create_erasure_job(patient, by=by))


def create_erasure_job(patient: Patient, *, by: User) -> bulk.Runner:
    whose = {"team": patient.team, "patient_number": patient.pk}
    return bulk.get_or_create_job(
        BulkJob.Kind.ERASURE, now=timezone.now(), state={}, by=by, **whose
    )


def erase_in_steps(runner: bulk.Runner) -> None:
    """The patient stays enrolled until the last step, so what they send is stored and flagged."""
    job = runner.job
    erased = Patient.objects.filter(pk=job.patient_number or 0)
    for patient in erased.all():
        if "last_reading" not in job.state:
            _begin_erasure(runner, patient)
        _delete_history(runner, patient)
        _forget_copies(runner, numbers_of(patient))
        # A file that came meanwhile may hold the patient too, and so may its report.
        reports = Import.objects.aggregate(last=Max("pk", default=0))["last"]
        uploads = BulkJob.objects.unfinished().filter(kind__in=FILE_KINDS)
        bulk.wait_for(BulkJob.objects.filter(pk__in=list(uploads.values_list("pk", flat=True))))
        _delete_history(runner, patient)
        _scrub_reports(runner, patient, up_to=reports)
    with runner.last_step():
        for patient in lock_patients(erased.values_list("pk", flat=True)).values():
            _end_erasure(runner, patient)


def _begin_erasure(runner: bulk.Runner, patient: Patient) -> None:
    """Take the patient off the worklist, and keep the nights from judging half a history."""
    job = runner.job
    assert job.by
    job.rows_in_all = patient.readings.count()
    with runner.step():
        lock_patients([patient.pk])
        audit.record(job.by.get_username(), AccessRecord.Action.CHANGE, "erase", patient)
        living = Patient.objects.filter(pk=patient.pk).exclude(
            monitoring=Patient.Monitoring.DECEASED
        )
        living.update(monitoring=Patient.Monitoring.ENDED, paused_until=None)
        feed.add_patients([patient.pk])
        for rows in (patient.flags, patient.series, patient.forecasts):
            rows.all().delete()
        job.state |= Reading.objects.aggregate(last_reading=Max("pk", default=0))


def _delete_history(runner: bulk.Runner, patient: Patient) -> None:
    """Leave to the last step what has come since, and may be on a flag."""
    job = runner.job
    # Only its versions may tell that a report concerns the patient.
    unlisted = patient.versions.exclude(imported_by=None).values_list("imported_by", flat=True)
    for keys in batched(list(unlisted.distinct()), step_rows(COST_OF_A_HARD_ROW)):
        with runner.step():
            patient.imports.add(*keys)
    is_news = Q(pk__gt=job.state["last_reading"], measured_at__gte=job.created_at - FRESH)
    delete = partial(runner.delete, whose=patient.pk)
    delete(patient.readings.exclude(is_news).order_by("-measured_at"), counts=True)
    delete(patient.recordings.filter(received_at__lte=job.created_at), cost=step_rows())
    delete(patient.versions.filter(reading=None))
    delete(Change.objects.filter(patient=patient, at__lt=job.created_at))


def _scrub_reports(runner: bulk.Runner, patient: Patient, *, up_to: int) -> None:
    state = runner.job.state
    reports = Import.objects.filter(pk__gt=state.get("scrubbed", 0), pk__lte=up_to).order_by("pk")
    for keys in batched(list(reports.values_list("pk", flat=True)), step_rows(_COST_OF_A_REPORT)):
        with runner.step():
            scrub_reports(patient, Import.objects.filter(pk__in=keys))
            state["scrubbed"] = keys[-1]


def _end_erasure(runner: bulk.Runner, patient: Patient) -> None:
    if patient.flags.filter(severity=Flag.Severity.URGENT, status=Flag.Status.OPEN).exists():
        raise bulk.HeldError(
            "An urgent flag was raised for the patient meanwhile. Their history is erased, and the "
            "rest will be as soon as a clinician has acknowledged or resolved that flag."
        )
    numbers = numbers_of(patient)
    forget_donor(numbers)
    scrub_reports(patient, Import.objects.filter(pk__gt=runner.job.state.get("scrubbed", 0)))
    own = ContentType.objects.get_for_model(Patient)
    LogEntry.objects.filter(content_type=own, object_id__in=map(str, numbers)).delete()
    feed.add_departure(patient)
    patient.delete()
    scrub_files()


def _forget_copies(runner: bulk.Runner, owners: Collection[int]) -> None:
    state = runner.job.state
    while (after := state.get("forgotten", 0)) is not None:
        with runner.step():
            state["forgotten"] = forget_copies(owners, after=after)


def _fields(row: Any) -> dict[str, Any]:
    return {
        each.attname: getattr(row, each.attname)
        for each in row._meta.fields
        if each.name != "packed"
    }


def _plain(array: np.ndarray) -> list[float | None]:
    return [None if np.isnan(number) else number for number in array.tolist()]
