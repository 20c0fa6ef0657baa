"""The inbox in the admin: readings that were sent for unknown patients.

Staff either match such readings to a patient, which stores them in that record, or dismiss them.
"""

from typing import Any

from django import forms
from django.contrib import admin
from django.contrib.admin.views.main import ChangeList
from django.contrib.auth.models import User
from django.db import transaction
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.utils import timezone

from patients.admin.base import ActionButtons, ReadOnly, TeamAdmin, ask, first_few, user_of
from patients.identifiers import normalise_identifier
from patients.ingest import matching
from patients.models import Patient, UnmatchedReading
from patients.security import audit


class MatchForm(forms.Form):
    patient = forms.CharField(help_text="The identifier of the patient whose readings these are.")

    def __init__(self, *args: Any, user: User, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._visible = Patient.objects.visible_to(user)

    def clean_patient(self) -> Patient:
        patient = self._visible.named(normalise_identifier(self.cleaned_data["patient"])).first()
        if not patient:
            raise forms.ValidationError("No patient of your teams has this identifier.")
        return patient


class LoggedInbox(ChangeList):
    """This list writes to the audit log that its rows were shown."""

    def get_results(self, request: HttpRequest) -> None:
        super().get_results(request)
        audit.record_inbox_access(request, self.result_list)


@admin.register(UnmatchedReading)
class UnmatchedReadingAdmin(ReadOnly, ActionButtons, TeamAdmin):
    """Whoever may see and review flags may do the same here: these are flags with no patient."""

    list_display = ["identifier", "measured", "reading", "dangerous", "sent_by", "received_at"]
    fields = ["identifier", "measured", "reading", "note", "dangerous", "sent_by", "received_at"]
    list_filter = ["dangerous"]
    list_select_related = ["sender"]
    search_fields = ["identifier"]
    ordering = ["-is_urgent", "-dangerous", "-id"]
    actions = ["match", "dismiss"]

    def has_module_permission(self, request: HttpRequest) -> bool:
        return self.has_view_permission(request)

    def has_view_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return request.user.has_perm("patients.view_flag")

    def has_act_permission(self, request: HttpRequest) -> bool:
        return request.user.has_perm("patients.change_flag")

    def get_queryset(self, request: HttpRequest) -> QuerySet:
        return super().get_queryset(request).waiting(timezone.now())  # type: ignore[attr-defined, no-any-return]

    def get_changelist(self, request: HttpRequest, **kwargs: Any) -> type[ChangeList]:
        return LoggedInbox

    def get_object(
        self, request: HttpRequest, object_id: str, from_field: str | None = None
    ) -> Any:
        row = super().get_object(request, object_id, from_field)
        audit.record_inbox_access(request, [row] if row else [])
        return row

    def measured(self, row: UnmatchedReading) -> str:
        return row.shown_time

    def reading(self, row: UnmatchedReading) -> str:
        return row.summary

    def sent_by(self, row: UnmatchedReading) -> str:
        return row.sender.username if row.sender else "A former sender"

    @admin.action(description="Match to a patient", permissions=["act"])
    def match(self, request: HttpRequest, chosen: QuerySet) -> HttpResponse | None:
        user = user_of(request)

        def store(answers: dict[str, Any]) -> None:
            patient = answers["patient"]
            count = matching.match(_plain(chosen), patient, by=user, now=timezone.now())
            audit.note(request, [patient], changed=True)
            self.message_user(request, f"Readings stored for {patient}: {count}.")

        about = first_few(chosen, _described, request)
        return ask(self, request, "Match to a patient", MatchForm, store, about=about, user=user)

    @admin.action(description="Dismiss", permissions=["act"])
    def dismiss(self, request: HttpRequest, chosen: QuerySet) -> HttpResponse | None:
        @transaction.atomic
        def drop(answers: dict[str, Any]) -> None:
            audit.record_inbox_access(request, chosen, changed=True)
            count = matching.dismiss(_plain(chosen), by=user_of(request))
            self.message_user(request, f"Readings dismissed: {count}.")

        about = first_few(chosen, _described, request)
        return ask(self, request, "Drop these readings for good", forms.Form, drop, about=about)


def _plain(chosen: QuerySet) -> QuerySet[UnmatchedReading]:
    """Select the same rows without the list's join, across which PostgreSQL cannot lock."""
    return UnmatchedReading.objects.filter(pk__in=chosen.values("pk"))


def _described(row: UnmatchedReading) -> str:
    return f"{row.identifier}: {row.summary}, {row.shown_time}"
