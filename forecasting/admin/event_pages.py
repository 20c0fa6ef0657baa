"""Events can be added and deleted, but not edited: forecasts depend on when each was known."""

from typing import Any

from django import forms
from django.contrib import admin
from django.core.exceptions import PermissionDenied
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.utils import timezone

from patients.admin.base import TeamAdmin, ask, user_of
from patients.care.events import record_event, remove_event
from patients.models import Event


@admin.register(Event)
class EventAdmin(TeamAdmin):
    list_display = ["day", "patient", "kind", "text", "by"]
    list_filter = ["kind"]
    list_select_related = ["patient", "by"]
    search_fields = ["patient__identifier"]
    ordering = ["-day", "-id"]
    autocomplete_fields = ["patient"]
    fields = ["patient", "kind", "day", "text", "response", "recorded_at", "by"]
    readonly_fields = ["response"]

    def response(self, event: Event) -> str:
        # Every command loads the admin, and this loads SciPy and Numba.
        from forecasting.timeline import timeline

        return timeline(event.patient, [event], now=timezone.now())[0].response_text

    def has_change_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False

    def add_view(self, request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        def record(answers: dict[str, Any]) -> HttpResponse:
            event = record_event(**answers, by=user_of(request), now=timezone.now())
            self.log_addition(request, event, "Recorded.")
            return redirect("admin:patients_event_change", event.pk)

        if not self.has_add_permission(request):
            raise PermissionDenied
        fields = {
            name: self.formfield_for_dbfield(Event._meta.get_field(name), request)  # type: ignore[arg-type]
            for name in ("patient", "kind", "text")
        }
        day = forms.DateField(widget=forms.DateInput({"type": "date"}, format="%Y-%m-%d"))
        form = type("EventForm", (forms.Form,), fields | {"day": day})
        initial = {"patient": request.GET.get("patient"), "day": timezone.localdate()}
        order = ["patient", "kind", "day"]
        return ask(
            self, request, "Record an event", form, record, initial=initial, field_order=order
        )

    def delete_model(self, request: HttpRequest, obj: Event) -> None:
        remove_event(obj)

    def delete_queryset(self, request: HttpRequest, queryset: QuerySet[Event]) -> None:
        for event in queryset:
            remove_event(event)
