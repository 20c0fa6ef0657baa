"""The admin's forms for adding, correcting and moving readings."""

from typing import Any

from django import forms
from django.contrib import admin
from django.contrib.admin.widgets import AutocompleteSelect
from django.contrib.auth.models import User

from patients.care.labels import patient_label
from patients.formats.cells import parse_row
from patients.formats.rows import Refusal, Row
from patients.measures import MEASURES, TABLE
from patients.models import Patient, Reading


class ReasonForm(forms.Form):
    reason = forms.CharField(max_length=500, widget=forms.TextInput({"size": 60}))


class PatientField(forms.ModelChoiceField):
    """This field shows the chosen patient's name and birth date beside the identifier."""

    def label_from_instance(self, obj: Any) -> str:
        return patient_label(obj)


class PatientChoice(forms.Form):
    """This form asks for one of the user's patients."""

    patient = PatientField(
        Patient.objects.none(),
        widget=AutocompleteSelect(
            Reading.patient.field, admin.site, attrs={"data-width": "min(30em, 85vw)"}
        ),
    )

    def __init__(self, *args: Any, user: User, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.fields["patient"].queryset = Patient.objects.visible_to(user)  # type: ignore[attr-defined]


class ValuesForm(forms.Form):
    """This form asks for a reading's time and values, which `typed_row` then checks."""

    measured_at = forms.CharField(
        widget=forms.TextInput({"size": 28}),
        help_text="Such as 2026-03-04 08:30. With no offset, in the patient's time zone.",
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for name, each in TABLE.items():
            self.fields[name] = forms.FloatField(
                label=f"{each.label} ({each.unit})", required=False
            )
        self.order_fields(["patient", "measured_at", *MEASURES])


def typed_row(answers: dict[str, Any], patient: Patient) -> Row:
    """Return a ValuesForm's answers as a row, checked as the row of any file is."""
    cells = {name: str(answers[name] or "") for name in ("measured_at", *MEASURES)}
    row = parse_row(1, cells | {"patient": patient.identifier, "note": answers.get("note", "")})
    if isinstance(row, Refusal):
        raise forms.ValidationError(f"Not stored: {row.reason}")
    if not isinstance(row, Row):
        needed = "one value, or a note" if "note" in answers else "one value"
        raise forms.ValidationError(f"Give at least {needed}.")
    # `fault` says what was wrong with a value. Refuse the row here if no usable value is left.
    if row.fault and not any(row.values.in_order()):
        raise forms.ValidationError(f"Not stored: {row.fault}")
    return row


class NewReadingForm(ValuesForm, PatientChoice):
    """This form asks for the patient, time and values of a new reading."""


class CorrectionForm(ReasonForm, ValuesForm):
    """This form asks for a reading's right time and values, and the reason for correcting it."""


class MoveForm(ReasonForm, PatientChoice):
    """This form asks which patient the readings belong to, and the reason for moving them."""
