from typing import Any

from django import forms
from django.contrib import admin
from django.http import HttpRequest
from django.utils import timezone

from patients.admin.base import TeamAdmin, user_of
from patients.curation import save_patient
from patients.identifiers import normalise_identifier
from patients.limits import LIMIT_NAMES
from patients.models import CarePlan, CareTeam, Patient
from patients.models.people import PERSONAL_FIELDS, default_care_plan


@admin.register(CareTeam)
class CareTeamAdmin(TeamAdmin):
    search_fields = ["name"]
    filter_horizontal = ["members"]


@admin.register(CarePlan)
class CarePlanAdmin(admin.ModelAdmin):
    list_display = ["name", "code", "is_default", *LIMIT_NAMES[:5]]
    fields = ["name", "code", "is_default", *LIMIT_NAMES, "heat_rule"]

    def get_readonly_fields(self, request: HttpRequest, obj: CarePlan | None = None) -> list[str]:
        return [] if user_of(request).is_superuser else ["is_default"]

    def has_change_permission(self, request: HttpRequest, obj: CarePlan | None = None) -> bool:
        """Plans are the whole site's, so one that other teams rely on is not a steward's."""
        others = Patient.objects.exclude(team__in=CareTeam.objects.visible_to(request.user))
        is_shared = obj is not None and others.filter(care_plan=obj).exists()
        return not is_shared and super().has_change_permission(request, obj)

    def has_delete_permission(self, request: HttpRequest, obj: CarePlan | None = None) -> bool:
        # Enrolment needs a plan to give.
        is_needed = obj is None or obj.pk == default_care_plan()
        return not is_needed and super().has_delete_permission(request, obj)

    def save_model(self, request: HttpRequest, obj: CarePlan, form: Any, change: bool) -> None:
        if obj.is_default:
            CarePlan.objects.update(is_default=False)
        obj.save()


class PatientForm(forms.ModelForm):
    def clean_identifier(self) -> str:
        return normalise_identifier(self.cleaned_data["identifier"])


class TeamFilter(admin.RelatedFieldListFilter):
    def field_choices(self, field: Any, request: HttpRequest, model_admin: Any) -> list[Any]:
        return list(CareTeam.objects.visible_to(request.user).values_list("pk", "name"))


class PatientForms(TeamAdmin):
    """The list and the form. `forecasting` adds the rest of the page and registers it."""

    form = PatientForm
    list_display = ["identifier", "name", "birth_date", "team", "care_plan", "monitoring"]
    list_filter = [("team", TeamFilter), "care_plan", "monitoring"]
    search_fields = ["identifier", "name", "phone"]
    ordering = ["identifier"]
    fieldsets = [
        (None, {"fields": ["identifier", *PERSONAL_FIELDS]}),
        (None, {"fields": ["team", "time_zone", "care_plan", "monitoring"]}),
        (
            "Own limits",
            {
                "fields": LIMIT_NAMES,
                "description": "An empty one follows the care plan.",
                "classes": ["collapse"],
            },
        ),
    ]

    def get_search_results(
        self, request: HttpRequest, queryset: Any, search_term: str
    ) -> tuple[Any, bool]:
        text = search_term.strip()
        return queryset.matching(text) if text else queryset, False

    def get_changeform_initial_data(self, request: HttpRequest) -> dict[str, Any]:
        return {"care_plan": default_care_plan(), **super().get_changeform_initial_data(request)}

    def save_model(self, request: HttpRequest, obj: Patient, form: Any, change: bool) -> None:
        save_patient(obj, now=timezone.now())
