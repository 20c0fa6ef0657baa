"""The admin's two steps of a merge: choose the duplicate, then compare the records and confirm.

The `kept` record is the one whose page the steward started from. The `duplicate` is folded into it
and deleted. `overlap` counts the readings that both records hold.
"""

from typing import Any

from django import forms
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.utils import timezone

from forecasting.curation.merging import create_merge_job
from patients.admin.base import TeamAdmin, ask, user_of
from patients.admin.jobs import BackgroundForm, run_job, show_job
from patients.admin.reading_forms import PatientChoice, ReasonForm
from patients.care.labels import patient_label
from patients.curation.states import ChangeReason
from patients.merging import details
from patients.merging.moving import Overlap, find_overlap
from patients.models import Patient

_KEPT, _DUPLICATE = "kept", "duplicate"


class MergeForm(BackgroundForm, ReasonForm):
    """This form asks which record is right, for each field in which the two differ."""

    confirmation = forms.CharField(help_text="Type the duplicate's identifier to confirm.")

    def __init__(
        self,
        *args: Any,
        duplicate: Patient,
        kept: Patient,
        overlap: Overlap | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(*args, **kwargs)
        self.duplicate, suggested = duplicate, details.suggested(duplicate, kept)
        differing = details.differing(duplicate, kept)
        for name, (own, other) in differing.items():
            self.fields[name] = forms.ChoiceField(
                label=str(Patient._meta.get_field(name).verbose_name).capitalize(),  # type: ignore[union-attr]
                choices=[(_KEPT, _choice(own, kept)), (_DUPLICATE, _choice(other, duplicate))],
                initial=_DUPLICATE if name in suggested else _KEPT,
            )
        overlap = overlap or find_overlap(duplicate, kept)
        if overlap.excluded_in_duplicate:
            self.fields["exclusions"] = forms.ChoiceField(
                label="Excluded readings",
                required=False,
                choices=[("keep", "They stay excluded"), ("drop", "They count")],
                help_text=f"Excluded in {duplicate}, but counting in {kept}: "
                f"{overlap.excluded_in_duplicate:,}. Let them count if they were excluded only "
                "for being duplicates.",
            )
        self.order_fields([*differing, "exclusions", "reason", "confirmation"])

    def clean_confirmation(self) -> None:
        if self.cleaned_data["confirmation"] != self.duplicate.identifier:
            raise forms.ValidationError("That is not the duplicate's identifier.")


def choose_page(page: TeamAdmin, request: HttpRequest, kept: Patient) -> HttpResponse | None:
    def choose(answers: dict[str, Any]) -> HttpResponse:
        if answers["patient"] == kept:
            raise forms.ValidationError("Choose the patient's other record.")
        return redirect("admin:patient_merge_confirm", kept.pk, answers["patient"].pk)

    about = [f"Choose the second record of the same person. {patient_label(kept)} stays."]
    title = "Compare the records"
    return ask(page, request, title, PatientChoice, choose, about=about, user=user_of(request))


def confirm_page(
    page: TeamAdmin, request: HttpRequest, duplicate: Patient, kept: Patient
) -> HttpResponse | None:
    def merge(answers: dict[str, Any]) -> HttpResponse:
        why = ChangeReason(user_of(request), answers.pop("reason"), timezone.now())
        take = [name for name, choice in answers.items() if choice == _DUPLICATE]
        keep_exclusions = answers.get("exclusions") != "drop"
        runner = create_merge_job(duplicate, kept, why, take=take, keep_exclusions=keep_exclusions)
        if not run_job(request, runner, in_background=answers["in_background"]):
            return show_job(runner.job)
        page.message_user(request, "The records are merged.")
        return redirect("admin:patients_patient_change", kept.pk)

    overlap = find_overlap(duplicate, kept)
    about = _consequences(duplicate, kept, overlap)
    records = {"duplicate": duplicate, "kept": kept, "overlap": overlap}
    return ask(page, request, "Merge the records", MergeForm, merge, about=about, **records)


def _consequences(duplicate: Patient, kept: Patient, overlap: Overlap) -> list[str]:
    lines = [
        f"{patient_label(duplicate)} will become part of {patient_label(kept)}. "
        "This cannot be undone.",
        f"Readings that move: {duplicate.readings.count():,}, of which both records hold "
        f"{overlap.twins:,}. Those are kept once. "
        "Recordings, flags, events and history move too.",
        f"What is still sent for {duplicate} will reach {kept}.",
    ]
    if overlap.excluded_in_kept:
        lines.append(
            f"Excluded in {kept}, but counting in {duplicate}: {overlap.excluded_in_kept:,} of "
            "the readings. They stay excluded, and can be restored afterwards."
        )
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


def _choice(value: object, patient: Patient) -> str:
    return f"{'Not set' if value in (None, '') else value}, as in {patient}"
