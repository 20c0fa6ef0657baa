"""Naming a patient in full, on pages where an identifier alone is easily mistaken."""

from patients.models import Patient


def patient_label(patient: Patient) -> str:
    """Return the identifier with the name and birth date, as in "H101 (Ada King, 1950-01-02)"."""
    known = ", ".join(str(each) for each in (patient.name, patient.birth_date) if each)
    return f"{patient} ({known})" if known else str(patient)
