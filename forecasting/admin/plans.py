"""This module extends the admin's page of a care plan.

It checks the settings for heartbeat analysis, and previews the effect of changed limits. Both need
`forecasting`, which `patients` may not import, so this page replaces the one in `patients.admin`.
"""

from typing import Any

from django import forms
from django.contrib import admin
from django.http import HttpRequest
from django.utils import timezone

from forecasting.admin.previewing import PreviewingAdmin
from forecasting.methods.beats.settings import BeatSettings
from patients.admin.people import CarePlanAdmin
from patients.limits import LIMIT_NAMES
from patients.models import CarePlan, Patient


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
class CheckedCarePlanAdmin(PreviewingAdmin, CarePlanAdmin):
    form = CarePlanForm

    def preview(self, request: HttpRequest, row: CarePlan, values: dict[str, Any]) -> Any:
        # Every command loads the admin, and this loads the forecasting methods.
        from forecasting.treatment.preview import preview_plan_limits

        patients = Patient.objects.visible_to(request.user).filter(care_plan=row)
        limits = {name: value for name, value in values.items() if name in LIMIT_NAMES}
        return preview_plan_limits(patients, limits, now=timezone.now())
