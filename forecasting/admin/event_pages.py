"""The admin's pages for events.

An event can be added and removed, but not edited, because a forecast depends on when each event
became known. A removed event stays in the list, with the name of whoever removed it.
"""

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
    list_display = ["day", "patient", "kind", "text", "by", "removal"]
    list_filter = ["kind"]
    list_select_related = ["patient", "by", "removed_by"]
    search_fields = ["patient__identifier"]
    ordering = ["-day", "-id"]
    autocomplete_fields = ["patient"]
    fields = ["patient", "kind", "day", "text", "response", "recorded_at", "by", "removal"]
    readonly_fields = ["response", "removal"]

    def get_queryset(self, request: HttpRequest) -> QuerySet[Event]:
        return Event.with_removed.visible_to(request.user).order_by(*self.ordering)

    @admin.display(description="removed")
    def removal(self, event: Event) -> str:
        if not event.removed_at:
            return ""
        when = timezone.localtime(event.removed_at)
        return f"Removed by {event.removed_by or 'a program'} on {when:%d %b %Y, %H:%M}"

    def response(self, event: Event) -> str:
        """Return in words how the patient's readings changed after the event."""
        # Imported here because it loads SciPy and Numba, and every command loads the admin.
        from forecasting.timeline import timeline

        return timeline(event.patient, [event], now=timezone.now())[0].response_text

    def has_change_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False

    def has_delete_permission(self, request: HttpRequest, obj: Event | None = None) -> bool:
        return not (obj and obj.removed_at) and super().has_delete_permission(request, obj)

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
        remove_event(obj, by=user_of(request), now=timezone.now())

    def delete_queryset(self, request: HttpRequest, queryset: QuerySet[Event]) -> None:
        for event in queryset:
            self.delete_model(request, event)
