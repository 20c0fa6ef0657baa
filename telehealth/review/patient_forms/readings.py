"""The forms that take a reading by telephone, and that correct or withdraw a wrong reading."""

from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

from django import forms
from django.contrib.auth.models import User
from django.utils.timesince import timesince

from patients.admin.reading_forms import typed_row
from patients.curation import telephone
from patients.curation.corrections import ChangeReason
from patients.formats.rows import MAX_NOTE_CHARACTERS, Row
from patients.ingest import CLOCK_TOLERANCE
from patients.measures import MEASURES, TABLE
from patients.models import Reading
from telehealth.review.patient_forms.base import PatientForm

# A time further in the past (AGE) or the future (LEAD) than this must be confirmed. It is usually
# a typing error, and would hide a dangerous reading.
_USUAL_AGE, _USUAL_LEAD = timedelta(days=7), timedelta(minutes=5)
_TIME_FORMAT = "%Y-%m-%dT%H:%M"


class ValuesForm(PatientForm):
    """This base asks for a reading's values and time, and questions an unusual time once."""

    measured_at = forms.CharField(
        required=False,
        widget=forms.DateTimeInput({"type": "datetime-local"}),
        help_text="On the patient's clock. Left empty, it is this minute.",
    )
    # The time that has been questioned. A script sends no such field, and is not asked.
    questioned_time = forms.CharField(required=False, initial="none", widget=forms.HiddenInput)

    def prepare(self) -> None:
        for name, measure in TABLE.items():
            self.fields[name] = forms.FloatField(
                label=f"{measure.label} ({measure.unit})",
                required=False,
                min_value=measure.possible[0],
                max_value=measure.possible[1],
            )
        self.order_fields(MEASURES)

    def row_at(self, time_text: str) -> Row:
        return typed_row(self.cleaned_data | {"measured_at": time_text}, self.patient)

    def question_time(self, row: Row) -> None:
        """Raise ValidationError the first time that a future or long past time is sent."""
        typed = self.cleaned_data["measured_at"]
        if self.cleaned_data["questioned_time"] in ("", typed):
            return
        measured_at = self.patient.placed(row.measured_at)
        if measured_at > self.now + CLOCK_TOLERANCE:
            raise forms.ValidationError({"measured_at": "That is in the future. Check the date."})
        if measured_at > self.now + _USUAL_LEAD:
            their_time = self.patient.local_time(self.now)
            doubt = f"That is in the future: the patient's clock shows {their_time:%d %b, %H:%M}."
        elif measured_at < self.now - _USUAL_AGE:
            doubt = f"That is {timesince(measured_at, self.now)} ago."
        else:
            return
        self.data = self.data.copy()  # type: ignore[attr-defined]
        self.data["questioned_time"] = typed  # type: ignore[index]
        question = f"{doubt} Check the date and time. If they are right, save again."
        raise forms.ValidationError({"measured_at": question})


class ReadingForm(ValuesForm):
    title, button = "Take a reading by telephone", "Save the reading"

    irregular = forms.BooleanField(label="The cuff marked an irregular beat", required=False)
    note = forms.CharField(
        label="What the patient said",
        required=False,
        max_length=MAX_NOTE_CHARACTERS,
        widget=forms.Textarea({"rows": 2}),
    )

    def save(self, by: User) -> str:
        answers = self.cleaned_data
        # To the minute, so that the same reading typed twice is stored once.
        this_minute = self.patient.local_time(self.now).isoformat(timespec="minutes")
        row = self.row_at(answers["measured_at"] or this_minute)
        row = replace(row, irregular=answers["irregular"], note=answers["note"])
        self.question_time(row)
        is_new = telephone.take_reading(self.patient, row, by=by, now=self.now)
        return "The reading is saved." if is_new else "This reading was already stored."


class OneReadingForm(PatientForm):
    """This base is for a form about one stored reading, which `initial["reading"]` names."""

    is_always_shown = False
    reason = forms.CharField(max_length=500, required=False, help_text="Such as: a typing error.")

    def prepare(self) -> None:
        super().prepare()
        self.fields["reading"] = forms.ModelChoiceField(
            self.patient.readings.all(),
            widget=forms.HiddenInput,
            error_messages={"invalid_choice": "That reading is no longer in this record."},
        )

    def why(self, by: User) -> ChangeReason:
        return ChangeReason(by, self.cleaned_data["reason"] or "Recorded by mistake.", self.now)


class WithdrawalForm(OneReadingForm):
    title, button = "Withdraw it", "Withdraw the reading"

    def save(self, by: User) -> str:
        telephone.withdraw_reading(self.cleaned_data["reading"], self.why(by))
        return "The reading is withdrawn."


class CorrectionForm(OneReadingForm, ValuesForm):
    title, button = "Correct it", "Save the correction"

    def prepare(self) -> None:
        super().prepare()
        self.fields["measured_at"].help_text = "On the patient's clock."
        reading = self.initial.get("reading")
        if reading:
            self.initial.update({name: _as_typed(getattr(reading, name)) for name in MEASURES})
            self.initial["measured_at"] = self._time_shown(reading)

    def save(self, by: User) -> str:
        reading, typed_time = self.cleaned_data["reading"], self.cleaned_data["measured_at"]
        if typed_time in ("", self._time_shown(reading)):
            # The field has no seconds or offset, so an untouched time is taken from the original.
            row = self.row_at(reading.measured_at_with_offset.isoformat())
        else:
            row = self.row_at(typed_time)
            self.question_time(row)
        telephone.correct_reading(reading, row, self.why(by))
        return "The reading is corrected."

    def _time_shown(self, reading: Reading) -> str:
        local_time: datetime = self.patient.local_time(reading.measured_at)
        return local_time.strftime(_TIME_FORMAT)


def _as_typed(value: float | None) -> Any:
    """Return 124 for 124.0, and leave any other value as it is."""
    return int(value) if value is not None and value.is_integer() else value
