"""The base class of the forms on a patient's page."""

from datetime import datetime
from typing import Any

from django import forms
from django.contrib.auth.models import User
from django.db import transaction

from patients.care.saving import save_patient
from patients.forms.conflicts import ConflictCheck
from patients.models import Patient
from patients.models.people import lock_patients


def date_input() -> forms.DateInput:
    return forms.DateInput({"type": "date"}, format="%Y-%m-%d")


class PatientForm(ConflictCheck, forms.Form):
    """A PatientForm records or changes one thing about a patient.

    A field that has the name of one of the patient's fields, and that has a value in `initial`, is
    checked against a colleague's change in the meantime.
    """

    title: str
    button: str
    is_always_shown = True
    """False for a form about one event or reading, which is shown beside that."""
    preview_text = ""
    """What `preview` found, if it was called in place of `save`."""

    def __init__(
        self, data: Any, *, patient: Patient, now: datetime, name: str, initial: Any = None
    ) -> None:
        super().__init__(data, auto_id=f"{name}-%s", label_suffix="", initial=initial)
        self.patient, self.now, self.name = patient, now, name
        self.prepare()
        patient_fields = {field.name for field in Patient._meta.fields}
        self.check_for_conflicts(only=patient_fields & self.initial.keys())

    def prepare(self) -> None:
        """Add the fields and initial values that depend on the patient."""

    def save(self, by: User) -> str:
        """Save the form and return what was done, in words, or raise ValidationError."""
        raise NotImplementedError

    def preview(self) -> str:
        """Return what saving would do, in words, or raise ValidationError. Nothing is stored."""
        raise forms.ValidationError("This form has no preview.")

    def refuse(self, error: forms.ValidationError) -> None:
        """Show an error that `save` raised, beside its field if the form has that field."""
        by_field = error.message_dict if hasattr(error, "error_dict") else {"": error.messages}
        for name, messages in by_field.items():
            in_words = [each.replace("_", " ") for each in messages]
            self.add_error(name if name in self.fields else None, forms.ValidationError(in_words))

    @transaction.atomic
    def change_patient(self, values: dict[str, Any], by: User) -> None:
        patient = lock_patients([self.patient.pk])[self.patient.pk]
        for name, value in values.items():
            setattr(patient, name, value)
        patient.full_clean()
        save_patient(patient, now=self.now, by=by)
