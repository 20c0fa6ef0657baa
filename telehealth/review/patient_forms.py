"""The forms on a patient's page. Each `save` calls what the API's route for it calls."""

from dataclasses import replace
from datetime import datetime
from typing import Any

from django import forms
from django.contrib.auth.models import User
from django.db import transaction

from patients import changes
from patients.admin.reading_forms import typed_row
from patients.care.events import record_event, remove_event
from patients.care.saving import save_patient
from patients.formats.rows import MAX_NOTE_CHARACTERS, Refusal
from patients.ingest import ingest
from patients.limits import LIMIT_NAMES, REQUIRED_LIMITS, Limits
from patients.measures import MEASURES, TABLE
from patients.models import CarePlan, Event, Patient, Reading
from patients.models.people import lock_patients
from patients.rules import wording


def _date_input() -> forms.DateInput:
    return forms.DateInput({"type": "date"}, format="%Y-%m-%d")


class PatientForm(forms.Form):
    title: str
    button: str

    def __init__(self, data: Any, *, patient: Patient, now: datetime, name: str) -> None:
        super().__init__(data, auto_id=f"{name}-%s", label_suffix="")
        self.patient, self.now, self.name = patient, now, name
        self.prepare()

    def prepare(self) -> None:
        """Add the fields and initial values that depend on the patient."""

    def save(self, by: User) -> str:
        """Return what was done, in words, or raise ValidationError."""
        raise NotImplementedError

    def refuse(self, error: forms.ValidationError) -> None:
        found = error.message_dict if hasattr(error, "error_dict") else {"": error.messages}
        for name, messages in found.items():
            in_words = [each.replace("_", " ") for each in messages]
            self.add_error(name if name in self.fields else None, forms.ValidationError(in_words))

    @transaction.atomic
    def change_patient(self, values: dict[str, Any], by: User) -> None:
        patient = lock_patients([self.patient.pk])[self.patient.pk]
        for name, value in values.items():
            setattr(patient, name, value)
        patient.full_clean()
        save_patient(patient, now=self.now, by=by)


class EventForm(PatientForm):
    title, button = "Note a call or an event", "Save the event"

    kind = forms.ChoiceField(choices=Event.Kind.choices, initial=Event.Kind.CONTACT)
    day = forms.DateField(widget=_date_input())
    text = forms.CharField(
        label="What happened", required=False, widget=forms.Textarea({"rows": 3})
    )

    def prepare(self) -> None:
        self.initial["day"] = self.patient.local_day(self.now)

    def save(self, by: User) -> str:
        record_event(self.patient, by=by, now=self.now, **self.cleaned_data)
        return "The event is saved."


class RemovalForm(PatientForm):
    title, button = "Remove an event", "Remove"

    def prepare(self) -> None:
        self.fields["event"] = forms.ModelChoiceField(self.patient.events.all())

    def save(self, by: User) -> str:
        remove_event(self.cleaned_data["event"], by=by, now=self.now)
        return "The event is removed."


class ReadingForm(PatientForm):
    title, button = "Take a reading by telephone", "Save the reading"

    measured_at = forms.CharField(
        required=False,
        widget=forms.DateTimeInput({"type": "datetime-local"}),
        help_text="On the patient's clock. Left empty, it is this minute.",
    )
    irregular = forms.BooleanField(label="The cuff marked an irregular beat", required=False)
    note = forms.CharField(
        label="What the patient said",
        required=False,
        max_length=MAX_NOTE_CHARACTERS,
        widget=forms.Textarea({"rows": 2}),
    )

    def prepare(self) -> None:
        for name, each in TABLE.items():
            self.fields[name] = forms.FloatField(
                label=f"{each.label} ({each.unit})",
                required=False,
                min_value=each.possible[0],
                max_value=each.possible[1],
            )
        self.order_fields(MEASURES)

    def save(self, by: User) -> str:
        def refuse(refusal: Refusal) -> None:
            raise forms.ValidationError(f"Not stored: {refusal.reason}")

        answers, patient = self.cleaned_data, self.patient
        # To the minute, so that a second click stores nothing more.
        at = answers["measured_at"] or patient.local_time(self.now).isoformat(timespec="minutes")
        row = typed_row(answers | {"measured_at": at}, patient)
        row = replace(row, irregular=answers["irregular"], note=answers["note"])
        source, entry = Reading.Source.ADMIN, Reading.Entry.TYPED
        if ingest([row], source=source, entry=entry, now=self.now, on_refusal=refuse).known:
            return "This reading was already stored."
        # A reading does not say who typed it.
        text = f"Reading taken by telephone: {wording.values(row.values._asdict(), MEASURES)}."
        today = patient.local_day(self.now)
        record_event(patient, kind=Event.Kind.CONTACT, day=today, text=text, by=by, now=self.now)
        changes.recompute({patient.pk})
        return "The reading is saved."


class LimitsForm(PatientForm):
    title, button = "Change limits", "Save the limits"

    def prepare(self) -> None:
        patient = self.patient
        planned = Limits(**patient.care_plan.own_limits)
        self.fields["care_plan"] = forms.ModelChoiceField(CarePlan.objects.all(), empty_label=None)
        self.initial = {"care_plan": patient.care_plan_id, **patient.own_limits}
        for name, field in forms.fields_for_model(Patient, LIMIT_NAMES).items():
            value = getattr(planned, name)
            field.widget.attrs["placeholder"] = "plan: off" if value is None else f"plan: {value:g}"
            self.fields[name] = field
        for field in self.fields.values():
            field.show_hidden_initial = True

    def usual(self) -> list[forms.BoundField]:
        return [each for each in self if each.name in {"care_plan", *REQUIRED_LIMITS}]

    def others(self) -> list[forms.BoundField]:
        return [each for each in self if each not in self.usual()]

    def save(self, by: User) -> str:
        # Only what was changed on this page, so that a colleague's change meanwhile stands.
        self.change_patient({name: self.cleaned_data[name] for name in self.changed_data}, by)
        return "The limits are saved." if self.changed_data else "No limit was changed."


class MonitoringForm(PatientForm):
    title, button = "Pause or resume monitoring", "Save monitoring"

    monitoring = forms.ChoiceField(
        choices=Patient.Monitoring.choices,
        help_text=Patient._meta.get_field("monitoring").help_text,
    )
    paused_until = forms.DateField(
        label="Last day of the pause",
        required=False,
        widget=_date_input(),
        help_text="Leave it empty to pause until further notice.",
    )

    def prepare(self) -> None:
        self.initial = {name: getattr(self.patient, name) for name in self.fields}

    def save(self, by: User) -> str:
        monitoring, last_day = self.cleaned_data["monitoring"], self.cleaned_data["paused_until"]
        if monitoring != Patient.Monitoring.PAUSED:
            if last_day and last_day != self.patient.paused_until:
                raise forms.ValidationError({"monitoring": "Choose Paused, or give no last day."})
        elif last_day and last_day < self.patient.local_day(self.now):
            raise forms.ValidationError({"paused_until": "Must not be in the past."})
        self.change_patient(self.cleaned_data, by)
        return f"Monitoring is {monitoring}."


FORMS: dict[str, type[PatientForm]] = {
    "event": EventForm,
    "reading": ReadingForm,
    "limits": LimitsForm,
    "monitoring": MonitoringForm,
    "removal": RemovalForm,
}
