"""The admin's pages for care plans and patients."""

from typing import Any

from django import forms
from django.contrib import admin
from django.core.exceptions import PermissionDenied
from django.forms.models import model_to_dict
from django.http import Http404, HttpRequest
from django.urls import URLPattern, path
from django.utils import timezone

from patients.admin.base import TeamAdmin, user_of
from patients.admin.history import history_page
from patients.admin.rosters import roster_page
from patients.care.borrowed_plans import save_own_plan
from patients.care.history import patient_history, plan_history
from patients.care.saving import save_patient
from patients.forms import death
from patients.identifiers import normalise_identifier
from patients.limits import LIMIT_NAMES
from patients.models import CarePlan, CareTeam, Patient
from patients.models.people import PERSONAL_FIELDS, default_care_plan
from patients.security import audit
from patients.security.roles import why_plan_is_fixed

# The settings that matter for people who wear a sensor during a work shift.
_SHIFT_FIELDS = ("expects_home_readings", "pages_heat_warnings", "flags_lost_sensor")
_METHOD_FIELDS = (
    "urgent_symptoms",
    "warning_symptoms",
    "pregnancy_symptoms",
    "heat_rule",
    "heat_method",
    "heat_horizon_minutes",
    "beat_method",
    "beat_settings",
)
# A copy of a plan gets every field but these.
_NEVER_COPIED = ("id", "name", "code", "is_default")


@admin.register(CarePlan)
class CarePlanAdmin(admin.ModelAdmin):
    list_display = ["name", "code", "is_default", *LIMIT_NAMES[:5]]
    fields = [
        "name",
        "code",
        "is_default",
        "outside_programme",
        *LIMIT_NAMES,
        *_SHIFT_FIELDS,
        *_METHOD_FIELDS,
    ]
    change_form_template = "admin/care_plan.html"

    def get_readonly_fields(self, request: HttpRequest, obj: CarePlan | None = None) -> list[str]:
        return [] if user_of(request).is_superuser else ["is_default"]

    def has_change_permission(self, request: HttpRequest, obj: CarePlan | None = None) -> bool:
        is_fixed = obj is not None and why_plan_is_fixed(obj, user_of(request))
        return not is_fixed and super().has_change_permission(request, obj)

    def render_change_form(
        self, request: HttpRequest, context: dict[str, Any], *args: Any, **kwargs: Any
    ) -> Any:
        plan = context.get("original")
        if plan:
            context["why_fixed"] = why_plan_is_fixed(plan, user_of(request))
            context["copy_query"] = f"copy_of={plan.pk}"
        return super().render_change_form(request, context, *args, **kwargs)

    def get_changeform_initial_data(self, request: HttpRequest) -> dict[str, Any]:
        """Start a copy with all the settings of the plan that `copy_of` names."""
        original = self.get_object(request, request.GET.get("copy_of", ""))
        copied = model_to_dict(original, exclude=_NEVER_COPIED) if original else {}
        copied = {name: value for name, value in copied.items() if value is not None}
        return copied | super().get_changeform_initial_data(request)

    def history_view(self, request: HttpRequest, object_id: str, extra_context: Any = None) -> Any:
        if not self.has_view_permission(request):
            raise PermissionDenied
        plan = self.get_object(request, object_id)
        if plan is None:
            raise Http404
        return history_page(self, request, plan, plan_history(plan))

    def has_delete_permission(self, request: HttpRequest, obj: CarePlan | None = None) -> bool:
        # The default plan must stay, since every new patient gets it.
        is_needed = obj is None or obj.pk == default_care_plan()
        return not is_needed and super().has_delete_permission(request, obj)

    def save_model(self, request: HttpRequest, obj: CarePlan, form: Any, change: bool) -> None:
        """Save the plan. If its settings changed, other teams' patients get an unchanged copy."""
        copy = save_own_plan(obj, now=timezone.now(), by=user_of(request))
        if copy:
            audit.note(request, copy.patients.all(), changed=True)
            message = f"Other teams' patients on this plan were moved to an unchanged copy: {copy}."
            self.message_user(request, message)


class PatientForm(forms.ModelForm):
    death_confirmed = death.confirmation_field()

    def clean(self) -> dict[str, Any]:
        super().clean()
        # The instance still holds the stored values: Django copies the form's in after this.
        if self.instance.pk:
            death.ask_before_recording_death(self, self.instance)
        return self.cleaned_data

    def clean_identifier(self) -> str:
        return normalise_identifier(self.cleaned_data["identifier"])


class TeamFilter(admin.RelatedFieldListFilter):
    def field_choices(self, field: Any, request: HttpRequest, model_admin: Any) -> list[Any]:
        return list(CareTeam.objects.visible_to(request.user).values_list("pk", "name"))


class PatientForms(TeamAdmin):
    """This admin has the patients' list and form. `forecasting` adds the chart and registers it."""

    form = PatientForm
    change_list_template = "admin/patient_list.html"
    list_display = ["identifier", "name", "birth_date", "team", "care_plan", "monitoring"]
    list_filter = [("team", TeamFilter), "care_plan", "monitoring"]
    search_fields = ["identifier", "name", "phone"]
    ordering = ["identifier"]
    fieldsets = [
        (None, {"fields": ["identifier", *PERSONAL_FIELDS]}),
        (
            None,
            {
                "fields": [
                    "team",
                    "time_zone",
                    "care_plan",
                    "monitoring",
                    "paused_until",
                    "postpartum_until",
                    "ended_reason",
                ]
            },
        ),
        (
            "Own limits",
            {
                "fields": LIMIT_NAMES,
                "description": "An empty one follows the care plan.",
                "classes": ["collapse"],
            },
        ),
    ]

    def get_fieldsets(self, request: HttpRequest, obj: Patient | None = None) -> Any:
        first, *others = super().get_fieldsets(request, obj)
        if obj and self.has_change_permission(request, obj):
            first = (None, {"fields": [*first[1]["fields"], death.FIELD]})
        return [first, *others]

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
