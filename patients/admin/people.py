import json
from typing import Any
from urllib.parse import urlencode

from django import forms
from django.contrib import admin
from django.core.exceptions import PermissionDenied
from django.http import Http404, HttpRequest
from django.urls import URLPattern, path
from django.utils import timezone

from patients.admin.base import TeamAdmin, user_of
from patients.admin.history import history_page
from patients.admin.rosters import roster_page
from patients.care.history import patient_history, plan_history
from patients.care.saving import save_patient, save_plan
from patients.identifiers import normalise_identifier
from patients.limits import LIMIT_NAMES
from patients.models import CarePlan, CareTeam, Patient
from patients.models.people import PERSONAL_FIELDS, default_care_plan
from patients.security.roles import why_plan_is_fixed

_METHOD_FIELDS = (
    "heat_rule",
    "heat_method",
    "heat_horizon_minutes",
    "beat_method",
    "beat_settings",
)


@admin.register(CareTeam)
class CareTeamAdmin(TeamAdmin):
    search_fields = ["name"]
    filter_horizontal = ["members"]


@admin.register(CarePlan)
class CarePlanAdmin(admin.ModelAdmin):
    list_display = ["name", "code", "is_default", *LIMIT_NAMES[:5]]
    fields = ["name", "code", "is_default", *LIMIT_NAMES, *_METHOD_FIELDS]
    change_form_template = "admin/care_plan.html"

    def get_readonly_fields(self, request: HttpRequest, obj: CarePlan | None = None) -> list[str]:
        return [] if user_of(request).is_superuser else ["is_default"]

    def has_change_permission(self, request: HttpRequest, obj: CarePlan | None = None) -> bool:
        is_fixed = obj is not None and why_plan_is_fixed(obj, user_of(request))
        return not is_fixed and super().has_change_permission(request, obj)

    def render_change_form(
        self, request: HttpRequest, context: dict[str, Any], *args: Any, **kwargs: Any
    ) -> Any:
        if plan := context.get("original"):
            context["why_fixed"] = why_plan_is_fixed(plan, user_of(request))
            copied = plan.own_limits | {name: getattr(plan, name) for name in _METHOD_FIELDS}
            copied["beat_settings"] = json.dumps(plan.beat_settings)
            context["copy_query"] = urlencode(copied)
        return super().render_change_form(request, context, *args, **kwargs)

    def history_view(self, request: HttpRequest, object_id: str, extra_context: Any = None) -> Any:
        if not self.has_view_permission(request):
            raise PermissionDenied
        if not (plan := self.get_object(request, object_id)):
            raise Http404
        return history_page(self, request, plan, plan_history(plan))

    def has_delete_permission(self, request: HttpRequest, obj: CarePlan | None = None) -> bool:
        # Enrolment needs a plan to give.
        is_needed = obj is None or obj.pk == default_care_plan()
        return not is_needed and super().has_delete_permission(request, obj)

    def save_model(self, request: HttpRequest, obj: CarePlan, form: Any, change: bool) -> None:
        save_plan(obj, now=timezone.now(), by=user_of(request))


class PatientForm(forms.ModelForm):
    def clean_identifier(self) -> str:
        return normalise_identifier(self.cleaned_data["identifier"])


class TeamFilter(admin.RelatedFieldListFilter):
    def field_choices(self, field: Any, request: HttpRequest, model_admin: Any) -> list[Any]:
        return list(CareTeam.objects.visible_to(request.user).values_list("pk", "name"))


class PatientForms(TeamAdmin):
    """The list and the form. `forecasting` adds the rest of the page and registers it."""

    form = PatientForm
    change_list_template = "admin/patient_list.html"
    list_display = ["identifier", "name", "birth_date", "team", "care_plan", "monitoring"]
    list_filter = [("team", TeamFilter), "care_plan", "monitoring"]
    search_fields = ["identifier", "name", "phone"]
    ordering = ["identifier"]
    fieldsets = [
        (None, {"fields": ["identifier", *PERSONAL_FIELDS]}),
        (None, {"fields": ["team", "time_zone", "care_plan", "monitoring", "paused_until"]}),
        (
            "Own limits",
            {
                "fields": LIMIT_NAMES,
                "description": "An empty one follows the care plan.",
                "classes": ["collapse"],
            },
        ),
    ]

    def get_urls(self) -> list[URLPattern]:
        roster = self.admin_site.admin_view(self.roster_view)
        return [path("roster/", roster, name="patient_roster"), *super().get_urls()]

    def roster_view(self, request: HttpRequest) -> Any:
        if not (self.has_add_permission(request) and self.has_change_permission(request)):
            raise PermissionDenied
        return roster_page(self, request)

    def history_view(self, request: HttpRequest, object_id: str, extra_context: Any = None) -> Any:
        patient = self.find(request, object_id, "view")
        return history_page(self, request, patient, patient_history(patient))

    def get_search_results(
        self, request: HttpRequest, queryset: Any, search_term: str
    ) -> tuple[Any, bool]:
        text = search_term.strip()
        return queryset.matching(text) if text else queryset, False

    def get_changeform_initial_data(self, request: HttpRequest) -> dict[str, Any]:
        return {"care_plan": default_care_plan(), **super().get_changeform_initial_data(request)}

    def save_model(self, request: HttpRequest, obj: Patient, form: Any, change: bool) -> None:
        save_patient(obj, now=timezone.now(), by=user_of(request))
