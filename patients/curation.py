"""Changes to patients and readings that the daily series must follow."""

from django.db import transaction
from django.db.models import QuerySet

from patients.models import Patient, Reading
from patients.models.people import lock_patients
from patients.series import rebuild_series


@transaction.atomic
def save_patient(patient: Patient) -> None:
    before = lock_patients([patient.pk]).get(patient.pk) if patient.pk else None
    patient.save()
    if before and before.time_zone != patient.time_zone:
        rebuild_series(patient)


@transaction.atomic
def delete_readings(readings: QuerySet[Reading]) -> None:
    """A flag raised by one of them keeps its copy, and waits for a person as before."""
    patients = lock_patients(set(readings.values_list("patient", flat=True)))
    readings.delete()
    for patient in patients.values():
        rebuild_series(patient)
