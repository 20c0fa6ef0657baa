"""The forms that record an event, and that remove one which was recorded by mistake."""

from django import forms
from django.contrib.auth.models import User

from patients.care.events import record_event, remove_event
from patients.curation.corrections import ChangeReason
from patients.curation.telephone import reading_of, withdraw_reading
from patients.models import Event
from telehealth.review.patient_forms.base import PatientForm, date_input


class EventForm(PatientForm):
    title, button = "Note a call or an event", "Save the event"

    kind = forms.ChoiceField(choices=Event.Kind.choices, initial=Event.Kind.CONTACT)
    day = forms.DateField(widget=date_input())
    text = forms.CharField(
        label="What happened", required=False, widget=forms.Textarea({"rows": 3})
    )
    minutes = forms.IntegerField(label="Minutes of contact", required=False, min_value=0)

    def prepare(self) -> None:
        self.initial["day"] = self.patient.local_day(self.now)

    def save(self, by: User) -> str:
        record_event(self.patient, by=by, now=self.now, **self.cleaned_data)
        return "The event is saved."


class RemovalForm(PatientForm):
    title, button = "Remove an event", "Remove"
    is_always_shown = False

    def prepare(self) -> None:
        self.fields["event"] = forms.ModelChoiceField(
            self.patient.events.all(),
            error_messages={"invalid_choice": "That event has already been removed."},
        )

    def save(self, by: User) -> str:
        event = self.cleaned_data["event"]
        reading = reading_of(event)
        if reading and reading.state == reading.State.ACTIVE:
            withdraw_reading(reading, ChangeReason(by, "Recorded by mistake.", self.now))
            return "The reading is withdrawn."
        remove_event(event, by=by, now=self.now)
        return "The event is removed."
