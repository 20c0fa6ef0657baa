"""Saying on the admin's pages which patients an import went to."""

from collections.abc import Sequence
from dataclasses import dataclass

from django.http import HttpRequest

from patients.admin.base import user_of
from patients.care.labels import patient_label
from patients.models import Import, Patient
from patients.security import audit


@dataclass(frozen=True)
class Recipients:
    """This names the first of the patients to whom an import went, and counts them all."""

    labels: Sequence[str]
    count: int

    def __str__(self) -> str:
        more = self.count - len(self.labels)
        listed = "; ".join(self.labels)
        return f"{listed} and {more:,} more" if more else listed


def recipients_of(record: Import, request: HttpRequest, *, most: int) -> Recipients:
    """Return the patients whom the import changed, or whom a dry run would change.

    At most `most` are named, and those are written to the audit log. A dry run has no key.
    """
    visible = Patient.objects.visible_to(user_of(request)).order_by("identifier")
    if record.pk:
        patients = visible.filter(imports=record)
        shown = list(patients[:most])
        count = patients.count() if len(shown) == most else len(shown)
        labels = [patient_label(patient) for patient in shown]
    else:
        identifiers = record.dry_run_patients[:most]
        shown = list(visible.filter(identifier__in=identifiers))
        enrolled = {patient.identifier: patient_label(patient) for patient in shown}
        labels = [enrolled.get(each, f"{each} (a new patient)") for each in identifiers]
        count = len(record.dry_run_patients)
    audit.note(request, shown)
    return Recipients(labels, count)
