"""The forms that change a patient's limits, and whether they are monitored."""

from typing import Any

from django import forms
from django.contrib.auth.models import User

from forecasting.treatment.preview import preview_own_settings
from patients.forms import death
from patients.limits import LIMIT_NAMES, REQUIRED_LIMITS, Limits
from patients.models import CarePlan, Patient
from telehealth.review.patient_forms.base import PatientForm, date_input

_PREGNANCY_CHOICES = (("unknown", "As the plan says"), ("true", "Yes"), ("false", "No"))


class LimitsForm(PatientForm):
    title, button = "Change limits", "Save the limits"

    def prepare(self) -> None:
        patient = self.patient
        planned = Limits(**patient.care_plan.own_limits)
        self.fields["care_plan"] = forms.ModelChoiceField(CarePlan.objects.all(), empty_label=None)
        self.initial = {name: getattr(patient, name) for name in LIMIT_NAMES}
        self.initial["care_plan"] = patient.care_plan_id
        for name, field in forms.fields_for_model(Patient, LIMIT_NAMES).items():
            value = getattr(planned, name)
            field.widget.attrs["placeholder"] = "plan: off" if value is None else f"plan: {value:g}"
            self.fields[name] = field
        self.fields["pregnancy"].widget.choices = _PREGNANCY_CHOICES
        self.initial["postpartum_until"] = patient.postpartum_until
        self.fields |= forms.fields_for_model(
            Patient, ["postpartum_until"], widgets={"postpartum_until": date_input()}
        )

    def usual(self) -> list[forms.BoundField]:
        """Return the main fields: the care plan, the required limits and any postpartum date."""
        names = {"care_plan", *REQUIRED_LIMITS}
        if self.patient.postpartum_until:
            names.add("postpartum_until")
        return [each for each in self if each.name in names]

    def others(self) -> list[forms.BoundField]:
        return [each for each in self if each not in self.usual()]

    def preview(self) -> str:
        values = {name: self.cleaned_data[name] for name in self.changed_data}
        effects = preview_own_settings(self.patient, values, now=self.now).effects
        if not effects:
            return "These limits would raise and clear no flag today."
        return f"These limits would have: {effects[0].in_words}."

    def save(self, by: User) -> str:
        self.change_patient({name: self.cleaned_data[name] for name in self.changed_data}, by)
        return "The limits are saved." if self.changed_data else "No limit was changed."


class MonitoringForm(PatientForm):
    title, button = "Pause, resume or end monitoring", "Save monitoring"

    monitoring = forms.ChoiceField(
        choices=Patient.Monitoring.choices,
        help_text=Patient._meta.get_field("monitoring").help_text,
    )
    paused_until = forms.DateField(
        label="Last day of the pause",
        required=False,
        widget=date_input(),
        help_text="Leave it empty to pause until further notice.",
    )
    ended_reason = forms.ChoiceField(
        label="If ended, why", choices=[("", "–"), *Patient.EndedReason.choices], required=False
    )
    death_confirmed = death.confirmation_field()

    def prepare(self) -> None:
        edited = self.fields.keys() - {death.FIELD}
        self.initial = {name: getattr(self.patient, name) for name in edited}

    def clean(self) -> dict[str, Any]:
        death.ask_before_recording_death(self, self.patient)
        return self.cleaned_data

    def save(self, by: User) -> str:
        monitoring, last_day = self.cleaned_data["monitoring"], self.cleaned_data["paused_until"]
        if monitoring != Patient.Monitoring.PAUSED:
            if last_day and last_day != self.patient.paused_until:
                raise forms.ValidationError({"monitoring": "Choose Paused, or give no last day."})
        elif last_day and last_day < self.patient.local_day(self.now):
            raise forms.ValidationError({"paused_until": "Must not be in the past."})
        is_new_reason = self.cleaned_data["ended_reason"] not in ("", self.patient.ended_reason)
        if is_new_reason and monitoring != Patient.Monitoring.ENDED:
            raise forms.ValidationError({"monitoring": "Choose Ended, or give no reason."})
        self.change_patient({name: self.cleaned_data[name] for name in self.initial}, by)
        return f"Monitoring is {monitoring}."
