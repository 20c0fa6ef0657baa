"""The admin's two steps of a merge: choose the duplicate, then compare the records and confirm."""

from typing import Any

from django import forms
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.utils import timezone

from forecasting.curation.merging import create_merge_job, merge_patients
from patients.admin.base import TeamAdmin, ask, user_of
from patients.admin.jobs import BackgroundForm, show_job
from patients.admin.reading_forms import PatientChoice, ReasonForm
from patients.curation.corrections import ChangeReason
from patients.jobs import bulk
from patients.merging import details
from patients.merging.moving import count_twins
from patients.models import Patient

_KEPT, _DUPLICATE = "kept", "duplicate"


class MergeForm(BackgroundForm, ReasonForm):
    """Asks, for each field that differs, which record is right."""

    confirmation = forms.CharField(help_text="Type the duplicate's identifier to confirm.")

    def __init__(self, *args: Any, duplicate: Patient, kept: Patient, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.duplicate, suggested = duplicate, details.suggested(duplicate, kept)
        differing = details.differing(duplicate, kept)
        for name, (own, other) in differing.items():
            self.fields[name] = forms.ChoiceField(
                label=str(Patient._meta.get_field(name).verbose_name).capitalize(),  # type: ignore[union-attr]
                choices=[(_KEPT, _choice(own, kept)), (_DUPLICATE, _choice(other, duplicate))],
                initial=_DUPLICATE if name in suggested else _KEPT,
            )
        self.order_fields([*differing, "reason", "confirmation"])

    def clean_confirmation(self) -> None:
        if self.cleaned_data["confirmation"] != self.duplicate.identifier:
            raise forms.ValidationError("That is not the duplicate's identifier.")


def choose_page(page: TeamAdmin, request: HttpRequest, kept: Patient) -> HttpResponse | None:
    def choose(answers: dict[str, Any]) -> HttpResponse:
        if answers["patient"] == kept:
            raise forms.ValidationError("Choose the patient's other record.")
        return redirect("admin:patient_merge_confirm", kept.pk, answers["patient"].pk)

    about = [f"Choose the second record of the same person. {kept} is the one that stays."]
    title = "Compare the records"
    return ask(page, request, title, PatientChoice, choose, about=about, user=user_of(request))


def confirm_page(
    page: TeamAdmin, request: HttpRequest, duplicate: Patient, kept: Patient
) -> HttpResponse | None:
    def merge(answers: dict[str, Any]) -> HttpResponse:
        why = ChangeReason(user_of(request), answers.pop("reason"), timezone.now())
        take = [name for name, choice in answers.items() if choice == _DUPLICATE]
        if answers["in_background"]:
            return show_job(
                bulk.send_to_background(create_merge_job(duplicate, kept, why, take=take))
            )
        merge_patients(duplicate, kept, why, take=take)
        page.message_user(request, "The records are merged.")
        return redirect("admin:patients_patient_change", kept.pk)

    about = _consequences(duplicate, kept)
    records = {"duplicate": duplicate, "kept": kept}
    return ask(page, request, "Merge the records", MergeForm, merge, about=about, **records)


def _consequences(duplicate: Patient, kept: Patient) -> list[str]:
    lines = [
        f"{_label(duplicate)} will become part of {_label(kept)}. This cannot be undone.",
        f"Readings that move: {duplicate.readings.count():,}, of which both records hold "
        f"{count_twins(duplicate, kept):,}. Those are kept once. "
        "Recordings, flags, events and history move too.",
        f"What is still sent for {duplicate} will reach {kept}.",
    ]
    if duplicate.birth_date and kept.birth_date and duplicate.birth_date != kept.birth_date:
        lines.append("The birth dates differ. Are you sure that this is one person?")
    if duplicate.team_id != kept.team_id:
        lines.append(
            "The teams differ. Only the chosen team's clinicians will see the patient, and only "
            "its gateways can send for them."
        )
    if duplicate.time_zone != kept.time_zone:
        lines.append("The time zones differ. New times with no offset are read in the chosen one.")
    return lines


def _label(patient: Patient) -> str:
    known = ", ".join(str(each) for each in (patient.name, patient.birth_date) if each)
    return f"{patient} ({known})" if known else str(patient)


def _choice(value: object, patient: Patient) -> str:
    return f"{'Not set' if value in (None, '') else value}, as in {patient}"
