"""The care plan's page, with the check of its beat settings that only the methods can make."""

from typing import Any

from django import forms
from django.contrib import admin

from forecasting.methods.beats.settings import BeatSettings
from patients.admin.people import CarePlanAdmin
from patients.models import CarePlan


class CarePlanForm(forms.ModelForm):
    def clean_beat_settings(self) -> dict[str, Any]:
        chosen = self.cleaned_data["beat_settings"] or {}
        if not isinstance(chosen, dict):
            raise forms.ValidationError('Write names and numbers, as in {"order": 5}.')
        try:
            BeatSettings.of(chosen)
        except ValueError as error:
            raise forms.ValidationError(str(error)) from None
        return chosen


admin.site.unregister(CarePlan)


@admin.register(CarePlan)
class CheckedCarePlanAdmin(CarePlanAdmin):
    form = CarePlanForm
