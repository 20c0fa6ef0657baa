"""All that is held on one patient: handing it over, and erasing it."""

from collections.abc import Collection
from typing import Any

import numpy as np
from django.contrib.admin.models import LogEntry
from django.contrib.auth.models import User
from django.contrib.contenttypes.models import ContentType
from django.db import transaction
from django.db.models import Model

from forecasting.models import Analysis
from forecasting.similar import forget_copies, forget_donor, shown_histories
from patients import audit, backlog, feed
from patients.models import (
    AccessRecord,
    Amendment,
    Change,
    Event,
    Flag,
    FlagEvent,
    MergedRecord,
    Notification,
    Patient,
    Reading,
    ReadingChange,
    ReadingVersion,
    Sighting,
)
from patients.models.people import lock_patients
from patients.scrubbing import scrub_files, scrub_reports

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
        name: list(model._default_manager.filter(**{path: patient}).order_by("pk").values())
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


@transaction.atomic
def erase_patient(patient: Patient, *, by: User) -> None:
    """What remains is the access log, which knows the patient by a number alone."""
    lock_patients([patient.pk])
    audit.record(by.get_username(), AccessRecord.Action.CHANGE, "erase", patient)
    numbers = numbers_of(patient)
    _forget_shapes(numbers)
    scrub_reports(patient)
    own = ContentType.objects.get_for_model(Patient)
    LogEntry.objects.filter(content_type=own, object_id__in=map(str, numbers)).delete()
    feed.add_departure(patient)
    patient.delete()
    scrub_files()


def _forget_shapes(owners: Collection[int]) -> None:
    after: int | None = 0
    while after is not None:
        after = forget_copies(owners, after=after)
    forget_donor(owners)


def _fields(row: Any) -> dict[str, Any]:
    return {
        each.attname: getattr(row, each.attname)
        for each in row._meta.fields
        if each.name != "packed"
    }


def _plain(array: np.ndarray) -> list[float | None]:
    return [None if np.isnan(number) else number for number in array.tolist()]
