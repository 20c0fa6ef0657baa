"""All that is held on one patient: handing it over, and erasing it."""

from typing import Any

import numpy as np
from django.contrib.admin.models import LogEntry
from django.contrib.auth.models import User
from django.contrib.contenttypes.models import ContentType
from django.db import transaction
from django.db.models import TextField
from django.db.models.functions import Cast

from forecasting.models import Analysis, Forecast, Lenders
from forecasting.similar import shown_histories
from patients import audit
from patients.models import AccessRecord, FlagEvent, Import, Notification, Patient, ReadingChange
from patients.models.people import lock_patients
from patients.refusals import quoted


def patient_record(patient: Patient) -> dict[str, Any]:
    """Readings that were set aside are included. Other patients' histories are shapes alone."""
    forecasts = patient.forecasts.select_related("run").order_by("pk")
    analyses = Analysis.objects.filter(recording__patient=patient)
    return {
        "patient": _fields(patient)
        | {"team": patient.team.name, "care_plan": patient.care_plan.code},
        "limits": vars(patient.limits),
        "readings": list(patient.readings.order_by("measured_at").values()),
        "reading_changes": list(ReadingChange.objects.filter(reading__patient=patient).values()),
        "reading_versions": list(patient.versions.values("name", "rank", "reading_id")),
        "imports": list(patient.imports.values("id", "started_at", "status")),
        "flags": list(patient.flags.order_by("pk").values()),
        "flag_history": list(FlagEvent.objects.filter(flag__patient=patient).values()),
        "notifications": list(Notification.objects.filter(flag__patient=patient).values()),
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
        "access_log": list(AccessRecord.objects.filter(patient_number=patient.pk).values()),
    }


@transaction.atomic
def erase_patient(patient: Patient, *, by: User) -> None:
    """What remains is the access log, which knows the patient by a number alone."""
    lock_patients([patient.pk])
    audit.record(by.get_username(), AccessRecord.Action.CHANGE, "erase", patient)
    borrowers = Forecast.objects.alias(text=Cast("similar", TextField())).filter(
        method="wmm", text__regex=f'"owner": ?{patient.pk},'
    )
    for pk, similar in list(borrowers.values_list("pk", "similar")):
        kept = [each for each in similar if each["owner"] != patient.pk]
        Forecast.objects.filter(pk=pk).update(similar=kept)
    Lenders.objects.all().delete()
    _scrub_imports(patient)
    own = ContentType.objects.get_for_model(Patient)
    LogEntry.objects.filter(content_type=own, object_id=str(patient.pk)).delete()
    patient.delete()


def _scrub_imports(patient: Patient) -> None:
    """A report may quote the patient's identifier and values, and its file be named after them."""
    name = quoted(patient.identifier)
    touched = set(patient.imports.values_list("pk", flat=True))
    for each in Import.objects.iterator():
        texts = [each.error, *each.notes, *(refusal["reason"] for refusal in each.refusals)]
        if (
            each.pk in touched
            or patient.identifier in each.name
            or any(name in text for text in texts)
        ):
            Import.objects.filter(pk=each.pk).update(
                name="(erased)",
                refusals=[],
                error="Erased." if each.error else "",
                notes=["The details were removed when a patient was erased."],
            )


def _fields(row: Any) -> dict[str, Any]:
    return {
        each.attname: getattr(row, each.attname)
        for each in row._meta.fields
        if each.name != "packed"
    }


def _plain(array: np.ndarray) -> list[float | None]:
    return [None if np.isnan(number) else number for number in array.tolist()]
