from typing import Any

from django import forms
from django.contrib import admin
from django.http import HttpRequest
from django.urls import reverse
from django.utils.html import format_html_join

from patients.admin.base import TeamAdmin
from patients.curation import save_patient
from patients.formats.rows import normalise_identifier
from patients.limits import LIMIT_NAMES
from patients.models import CarePlan, CareTeam, Patient
from patients.models.people import default_care_plan


@admin.register(CareTeam)
class CareTeamAdmin(TeamAdmin):
    search_fields = ["name"]
    filter_horizontal = ["members"]


@admin.register(CarePlan)
class CarePlanAdmin(admin.ModelAdmin):
    list_display = ["name", "code", "is_default", *LIMIT_NAMES]

    def save_model(self, request: HttpRequest, obj: CarePlan, form: Any, change: bool) -> None:
        if obj.is_default:
            CarePlan.objects.update(is_default=False)
        obj.save()

    def has_delete_permission(self, request: HttpRequest, obj: CarePlan | None = None) -> bool:
        # Enrolment needs a plan to give.
        is_needed = obj is None or obj.pk == default_care_plan()
        return not is_needed and super().has_delete_permission(request, obj)


class PatientForm(forms.ModelForm):
    def clean_identifier(self) -> str:
        return normalise_identifier(self.cleaned_data["identifier"])


@admin.register(Patient)
class PatientAdmin(TeamAdmin):
    form = PatientForm
    list_display = ["identifier", "team", "care_plan", "time_zone"]
    list_filter = [("team", admin.RelatedOnlyFieldListFilter), "care_plan"]
    search_fields = ["identifier"]
    ordering = ["identifier"]
    readonly_fields = ["records"]
    fieldsets = [
        (None, {"fields": ["identifier", "team", "time_zone", "care_plan", "records"]}),
        (
            "Own limits",
            {"fields": LIMIT_NAMES, "description": "In mmHg. An empty one follows the care plan."},
        ),
    ]

    def get_changeform_initial_data(self, request: HttpRequest) -> dict[str, Any]:
        return {"care_plan": default_care_plan(), **super().get_changeform_initial_data(request)}

    def save_model(self, request: HttpRequest, obj: Patient, form: Any, change: bool) -> None:
        save_patient(obj)

    def has_delete_permission(self, request: HttpRequest, obj: Patient | None = None) -> bool:
        return False

    def records(self, patient: Patient) -> str:
        """Links to every list that has a page for this patient's rows."""
        if not patient.pk:
            return "None yet"
        options = (relation.related_model._meta for relation in Patient._meta.related_objects)  # type: ignore[union-attr]
        links = (
            (
                reverse(f"admin:{each.app_label}_{each.model_name}_changelist"),
                patient.pk,
                each.verbose_name_plural,
            )
            for each in options
            if self.admin_site.is_registered(each.model)
        )
        return format_html_join(" · ", '<a href="{}?patient__id__exact={}">{}</a>', links)
