"""This module exports everything that is stored about one patient, and erases a patient.

An erasure is a job: a series of short transactions ("steps") that resumes after a crash. It goes
on hold if a new urgent flag or reading arrives, so that nobody's emergency is deleted unseen.
A patient's "number" is their primary key.

The job's state has these keys:

- `known_flags`: the urgent flags that were open when the erasure was asked for.
- `last_reading`: the highest key of any reading when the erasure began.
- `scrubbed`: the key of the last import whose report has been cleared of the patient.
- `forgotten`: how far `_forget_copies` has got.
"""

from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np
from django.contrib.admin.models import LogEntry
from django.contrib.auth.models import User
from django.contrib.contenttypes.models import ContentType
from django.db.models import Max, Model, Q, QuerySet
from django.utils import timezone

from forecasting.models import Analysis
from forecasting.storage.similar import forget_copies, forget_donor, precedents, shown_histories
from patients import feed
from patients.curation.scrubbing import scrub_files, scrub_reports
from patients.curation.traces import remove_traces
from patients.db import backlog
from patients.db.steps import COST_OF_A_HARD_ROW, step_rows
from patients.flags.reading_check import FRESH
from patients.ingest.matching import erase_held_for, held_for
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
    RecordingState,
    Sighting,
)
from patients.models.people import lock_patients
from patients.security import audit

# In sizing a step, an import's report counts as this many rows: it may hold a thousand refusals.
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
    "recording_states": (RecordingState, "recording__patient"),
    "flags": (Flag, "patient"),
    "flag_history": (FlagEvent, "flag__patient"),
    "flag_sightings": (Sighting, "flag__patient"),
    "notifications": (Notification, "flag__patient"),
    "change_feed": (Change, "patient"),
}


def patient_record(patient: Patient) -> dict[str, Any]:
    """Return all that is held on the patient, including readings that were set aside.

    A forecast may rest on stretches of other patients' readings. Those are given as the pages show
    them, without saying whose they are.
    """
    # The methods are slow to load, and the admin imports this module at every start.
    from forecasting.recordings.analyses import current_analysis

    # Write any audit entries that still wait in files, so that the export has them all.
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
        "unmatched_readings": list(held_for(patient).of_teams([patient.team_id]).values()),
        "imports": list(patient.imports.values("id", "started_at", "status")),
        "forecasts": [
            _fields(each)
            | {"as_of": each.run.as_of, "similar": list(map(vars, shown_histories(each)))}
            | {"precedents": list(map(vars, precedents(each).histories))}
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
    """Delete the patient and all that is theirs. The audit log keeps only their number.

    Raise HeldError if an urgent flag is raised meanwhile. The job goes on once that is reviewed.
    """
    bulk.run(create_erasure_job(patient, by=by))


def create_erasure_job(patient: Patient, *, by: User) -> bulk.Runner:
    """Return the job of an erasure. It records which urgent flags are open now, and so known."""
    earlier = BulkJob.objects.unfinished().filter(
        kind=BulkJob.Kind.ERASURE, patient_number=patient.pk
    )
    # A second request keeps the first one's list. A new list would release a job that is on hold.
    state = {} if earlier.exists() else {"known_flags": _urgent_revisions(patient)}
    return bulk.get_or_create_job(
        BulkJob.Kind.ERASURE,
        now=timezone.now(),
        state=state,
        by=by,
        team=patient.team,
        patient_number=patient.pk,
    )


def open_urgent_flags(patient: Patient) -> QuerySet[Flag]:
    """Return the unreviewed flags that are urgent, or are paged like an urgent one."""
    is_open = Flag.has_status(Flag.Status.OPEN, timezone.now())
    is_paged = Q(severity=Flag.Severity.URGENT) | Q(unanswered_since__isnull=False)
    return patient.flags.filter(is_open, is_paged)


def _urgent_revisions(patient: Patient) -> list[list[int]]:
    """Return [key, revision] for each open urgent flag. Its revision grows with each new danger."""
    return [list(row) for row in open_urgent_flags(patient).values_list("pk", "revision")]


def erase_in_steps(runner: bulk.Runner) -> None:
    """Do what is left of an erasure.

    The patient stays enrolled until the last step, so what they send is still stored and flagged.
    """
    job = runner.job
    erased = Patient.objects.filter(pk=job.patient_number or 0)
    for patient in erased.all():
        if "last_reading" not in job.state:
            _begin_erasure(runner, patient)
        remove_traces(runner, patient)
        _delete_history(runner, patient)
        _forget_copies(runner, numbers_of(patient))
        # A file that came meanwhile may hold the patient too, and so may its report.
        last_report = Import.objects.aggregate(last=Max("pk", default=0))["last"]
        uploads = BulkJob.objects.unfinished().filter(kind__in=FILE_KINDS)
        upload_keys = list(uploads.values_list("pk", flat=True))
        bulk.wait_for(BulkJob.objects.filter(pk__in=upload_keys), may_wait=runner.may_wait)
        _delete_history(runner, patient)
        _scrub_reports(runner, patient, up_to=last_report)
    with runner.last_step():
        for patient in lock_patients(erased.values_list("pk", flat=True)).values():
            _end_erasure(runner, patient)


def _begin_erasure(runner: bulk.Runner, patient: Patient) -> None:
    """End the patient's monitoring, and delete their flags, daily means and forecasts.

    This takes them off the worklist, and keeps the nightly run from judging half a history.
    """
    job = runner.job
    assert job.by
    job.rows_in_all = patient.readings.count()
    with runner.step():
        lock_patients([patient.pk])
        known_flags = job.state.get("known_flags", [])
        if any(each not in known_flags for each in _urgent_revisions(patient)):
            raise bulk.HeldError(
                "An urgent flag was raised for the patient while this waited. Nothing is erased "
                "until a clinician has acknowledged or resolved that flag."
            )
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
    """Delete the patient's data in steps, except for new readings, which may have raised a flag."""
    job = runner.job
    # Link the patient to each import that stored versions of their readings. The versions are about
    # to be deleted, and may be the only sign that the import's report must be blanked.
    unlisted = patient.versions.exclude(imported_by=None).values_list("imported_by", flat=True)
    for keys in batched(list(unlisted.distinct()), step_rows(COST_OF_A_HARD_ROW)):
        with runner.step():
            patient.imports.add(*keys)
    is_new = Q(pk__gt=job.state["last_reading"], measured_at__gte=job.created_at - FRESH)
    delete = partial(runner.delete, whose=patient.pk)
    delete(patient.readings.exclude(is_new).order_by("-measured_at"), counts=True)
    delete(patient.recordings.filter(received_at__lte=job.created_at), cost=step_rows())
    delete(patient.versions.filter(reading=None))
    delete(Change.objects.filter(patient=patient, at__lt=job.created_at))


def _scrub_reports(runner: bulk.Runner, patient: Patient, *, up_to: int) -> None:
    """Clear the patient from the reports of the imports whose keys are at most `up_to`."""
    state = runner.job.state
    reports = Import.objects.filter(pk__gt=state.get("scrubbed", 0), pk__lte=up_to).order_by("pk")
    for keys in batched(list(reports.values_list("pk", flat=True)), step_rows(_COST_OF_A_REPORT)):
        with runner.step():
            scrub_reports(patient, Import.objects.filter(pk__in=keys))
            state["scrubbed"] = keys[-1]


def _end_erasure(runner: bulk.Runner, patient: Patient) -> None:
    """Delete the patient with all that is left. Callers hold the patient's lock."""
    if open_urgent_flags(patient).exists():
        raise bulk.HeldError(
            "An urgent flag was raised for the patient meanwhile. Their history is erased, and the "
            "rest will be as soon as a clinician has acknowledged or resolved that flag."
        )
    asked_at = runner.job.created_at
    new_in_inbox = held_for(patient).waiting(timezone.now()).filter(received_at__gt=asked_at)
    if new_in_inbox.filter(is_urgent=True).exists():
        raise bulk.HeldError(
            "An urgent reading under the patient's identifier reached an inbox meanwhile. Their "
            "history is erased, and the rest will be once that reading is matched or dismissed."
        )
    numbers = numbers_of(patient)
    # Stop other patients' forecasts from showing stretches of this patient's history.
    forget_donor(numbers)
    scrub_reports(patient, Import.objects.filter(pk__gt=runner.job.state.get("scrubbed", 0)))
    patient_type = ContentType.objects.get_for_model(Patient)
    LogEntry.objects.filter(content_type=patient_type, object_id__in=map(str, numbers)).delete()
    feed.add_departure(patient)
    erase_held_for(patient)
    patient.delete()
    scrub_files()


def _forget_copies(runner: bulk.Runner, owners: Collection[int]) -> None:
    """Remove the patient's history from other patients' forecasts that hold a copy of it.

    Only forecasts that version 0.2.0 stored hold such copies. `owners` are the patient's numbers.
    """
    state = runner.job.state
    # This is the key of the last forecast that was looked at, and None once all have been.
    state.setdefault("forgotten", 0)
    while state["forgotten"] is not None:
        with runner.step():
            state["forgotten"] = forget_copies(owners, after=state["forgotten"])


def _fields(row: Any) -> dict[str, Any]:
    """Return a row's columns by name, without `packed`, which holds arrays in binary form."""
    return {
        each.attname: getattr(row, each.attname)
        for each in row._meta.fields
        if each.name != "packed"
    }


def _plain(array: np.ndarray) -> list[float | None]:
    """Return the array as a list for JSON, with None in place of NaN."""
    return [None if np.isnan(number) else number for number in array.tolist()]
