"""This module writes the monthly report as CSV."""

from collections.abc import Iterable
from dataclasses import fields
from datetime import datetime

from patients.care.monthly_control import LEAVING_REASONS
from patients.care.months import Month, PatientMonth, all_patient_months, months
from patients.formats.spreadsheet import Writable, write_csv
from patients.models import Patient


def export_months(out: Writable, *, by_patient: bool, now: datetime) -> None:
    """Write the whole site's row for each month, or with `by_patient` each patient's."""
    everyone = Patient.objects.all()
    if by_patient:
        write_patient_months(out, all_patient_months(everyone, now=now))
    else:
        write_months(out, months(everyone, now=now))


def write_months(out: Writable, rows: Iterable[Month]) -> None:
    """Write the months as CSV, with a column for each reason for a discharge."""
    names = [field.name for field in fields(Month) if field.name != "discharges"]
    header = [*names, *(f"discharged_{reason}" for reason in LEAVING_REASONS)]
    cells = ([*(getattr(row, name) for name in names), *row.discharges.values()] for row in rows)
    write_csv(out, header, cells)


def write_patient_months(out: Writable, rows: Iterable[PatientMonth]) -> None:
    """Write the patients' rows as CSV."""

    def cells(row: PatientMonth) -> list[object]:
        text = {"patient": row.patient.identifier, "enrolled": "true" if row.enrolled else ""}
        return list((vars(row) | text).values())

    write_csv(out, [field.name for field in fields(PatientMonth)], map(cells, rows))
