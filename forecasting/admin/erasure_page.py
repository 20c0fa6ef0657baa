"""The admin's page that says what erasing a patient will do, and asks for confirmation.

The page also lists what will stay in other patients' records, such as notes that mention the name,
or readings that may be copies of this patient's.
"""

from collections.abc import Iterator
from typing import Any

from django import forms
from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from forecasting.curation.privacy import create_erasure_job, open_urgent_flags
from patients.admin.base import TeamAdmin, ask, user_of
from patients.admin.jobs import BackgroundForm, run_job, show_job
from patients.care.labels import patient_label
from patients.curation.misfiled import Misfiled, find_misfiled
from patients.curation.traces import what_remains
from patients.models import Patient
from patients.security import audit


class ErasureForm(BackgroundForm):
    identifier = forms.CharField(help_text="Type the patient's identifier to confirm.")
    field_order = ["identifier"]


def erasure_page(page: TeamAdmin, request: HttpRequest, patient: Patient) -> HttpResponse | None:
    """Show the confirmation form, and erase the patient once their identifier is typed in."""

    def erase(answers: dict[str, Any]) -> HttpResponse:
        if answers["identifier"] != patient.identifier:
            raise forms.ValidationError("That is not this patient's identifier.")
        # Repeat now what will stay in other records. It cannot be found once the patient is gone.
        for sentence in _describe_and_log_remains(request, patient, find_misfiled(patient)):
            page.message_user(request, sentence, messages.WARNING)
        runner = create_erasure_job(patient, by=user_of(request))
        if not run_job(request, runner, in_background=answers["in_background"]):
            return show_job(runner.job)
        page.message_user(request, "The patient is erased.")
        return redirect("admin:patients_patient_changelist")

    about = _consequences(request, patient)
    return ask(page, request, "Erase the patient", ErasureForm, erase, about=about)


def _consequences(request: HttpRequest, patient: Patient) -> Iterator[str]:
    """Yield the sentences that the page shows above its form."""
    yield (
        f"All readings, recordings, forecasts and flags of {patient_label(patient)} will be "
        "deleted for good."
    )
    if open_urgent_flags(patient).exists():
        yield "The patient has an urgent flag that nobody has reviewed. It will be deleted too."
    yield "Their past readings will no longer appear among other patients' similar histories."
    misfiled = find_misfiled(patient)
    if misfiled.readings:
        yield (
            "Readings of theirs that were filed under other patients, and are set aside there, "
            f"will be deleted too: {len(misfiled.readings):,}."
        )
    remains = list(_describe_and_log_remains(request, patient, misfiled))
    yield from remains
    if remains:
        yield (
            "If any readings listed as not erased are this patient's, first undo their import, "
            "or move them to this patient."
        )
    yield "To stop monitoring and keep the record, set monitoring to ended instead."


def _describe_and_log_remains(
    request: HttpRequest, patient: Patient, misfiled: Misfiled
) -> Iterator[str]:
    """Yield a sentence for each trace that stays in another record, and audit-log that record."""
    for holder, what in what_remains(patient, misfiled, user_of(request)):
        audit.note(request, [holder])
        record = f"the record {holder}" if holder else "a record outside your teams"
        yield f"Not erased, in {record}: {what}."
