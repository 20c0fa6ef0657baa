"""The forms that record a decision on treatment: a change of medication, or no change."""

from typing import Any

from django import forms
from django.contrib.auth.models import User

from patients.care.events import record_no_change
from patients.care.medications import change_medication
from patients.flags.review import FOLLOW_UP_AFTER
from patients.models import Event
from patients.rules.wording import dated
from telehealth.review.patient_forms.base import PatientForm, date_input


class MedicationForm(PatientForm):
    title, button = "Record a change of medication", "Save the medication"

    drug = forms.CharField(
        max_length=100, widget=forms.TextInput({"list": "drugs-taken", "autocomplete": "off"})
    )
    dose = forms.CharField(max_length=100, required=False, help_text="Such as: 5 mg daily.")
    is_stopped = forms.BooleanField(label="The drug is stopped", required=False)
    day = forms.DateField(
        label="From", widget=date_input(), help_text="For a drug taken already, when it began."
    )
    # The newest entry that the page showed. A script sends no such field, and is not checked.
    newest_seen = forms.IntegerField(required=False, widget=forms.HiddenInput)

    def prepare(self) -> None:
        self._newest: Event | None = self.patient.events.exclude(drug="").order_by("pk").last()
        self.initial["day"] = self.patient.local_day(self.now)
        self.initial["newest_seen"] = self._newest.pk if self._newest else 0

    def clean(self) -> dict[str, Any]:
        answers = self.cleaned_data
        if "dose" in answers and bool(answers["dose"]) == answers["is_stopped"]:
            self.add_error("dose", "Either give the new dose, or tick that the drug is stopped.")
        return answers

    def save(self, by: User) -> str:
        answers, newest = self.cleaned_data, self._newest
        if newest and answers["newest_seen"] is not None and newest.pk > answers["newest_seen"]:
            self.data = self.data.copy()  # type: ignore[attr-defined]
            self.data["newest_seen"] = newest.pk  # type: ignore[index]
            raise forms.ValidationError(
                f"{newest.by or 'Someone'} recorded “{newest.text}” after you opened the page. "
                "If your change still holds, save it again."
            )
        entry = change_medication(
            self.patient,
            name=answers["drug"],
            dose=answers["dose"] or None,
            day=answers["day"],
            by=by,
            now=self.now,
        )
        return f"Saved: {entry}, from {dated(entry.since)}."


class NoChangeForm(PatientForm):
    title, button = "No change, look again on…", "Save the date"

    look_again_on = forms.DateField(
        widget=date_input(), help_text="Until then, the patient is off the due list."
    )

    def prepare(self) -> None:
        self.initial["look_again_on"] = self.patient.local_day(self.now) + FOLLOW_UP_AFTER

    def save(self, by: User) -> str:
        day = self.cleaned_data["look_again_on"]
        record_no_change(self.patient, look_again_on=day, by=by, now=self.now)
        return f"No change. To be looked at again on {dated(day)}."
