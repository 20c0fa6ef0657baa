"""The admin's list of flags, and the actions that review them.

Each page records a "sighting": which state of a flag the user was shown. A review is checked
against that, so that nobody signs off a flag that has changed since they looked at it.
"""

from collections.abc import Callable, Collection
from datetime import timedelta
from typing import Any

from django import forms
from django.contrib import admin, messages
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.utils import timezone
from django.utils.html import format_html, format_html_join

from patients.admin.base import (
    ActionButtons,
    ReadOnly,
    TeamAdmin,
    ask,
    first_few,
    html_table,
    user_of,
)
from patients.flags import evidence, review, sightings, worklist
from patients.models import Flag, FlagEvent
from patients.security import audit


class StatusFilter(admin.SimpleListFilter):
    title = parameter_name = "status"

    def lookups(self, request: HttpRequest, model_admin: admin.ModelAdmin) -> list[tuple[str, str]]:
        statuses = [(status.value, str(status.label)) for status in Flag.Status]
        return [("waiting", "Waiting: open or acknowledged"), *statuses]

    def queryset(self, request: HttpRequest, queryset: QuerySet[Flag]) -> QuerySet[Flag]:
        status = self.value()
        if status == "waiting":
            return worklist.waiting_flags(queryset, timezone.now())
        if status in Flag.Status.values:
            return queryset.filter(Flag.has_status(status, timezone.now()))
        return queryset


class History(ReadOnly, admin.TabularInline):
    model = FlagEvent
    verbose_name_plural = "history"

    def has_view_permission(self, request: HttpRequest, obj: Flag | None = None) -> bool:
        return request.user.has_perm("patients.view_flag")


class NoteForm(forms.Form):
    note = forms.CharField(required=False, max_length=2000, widget=forms.Textarea({"rows": 3}))
    # Each flag's version when the page was opened, by its key.
    seen = forms.JSONField(required=False, widget=forms.HiddenInput)

    def clean_seen(self) -> dict[str, Any]:
        versions = self.cleaned_data["seen"]
        return versions if isinstance(versions, dict) else {}


class SnoozeForm(NoteForm):
    until = forms.DateTimeField(
        initial=lambda: timezone.now() + timedelta(1),
        widget=forms.DateTimeInput({"type": "datetime-local"}, format="%Y-%m-%dT%H:%M"),
        help_text="In the site's time zone. The flag comes back sooner if it gets worse.",
    )
    field_order = ["until"]


class ResolveForm(NoteForm):
    outcome = forms.ChoiceField(
        choices=[("", "—"), *((each, each.label) for each in review.OUTCOMES)]
    )
    field_order = ["outcome"]


@admin.register(Flag)
class FlagAdmin(ReadOnly, ActionButtons, TeamAdmin):
    list_display = ["kind", "patient", "severity_badge", "current_status", "is_new", "sentence"]
    list_filter = [StatusFilter, "is_new", "severity", "kind"]
    search_fields = ["patient__identifier"]
    # Live flags have no outcome, so they come first.
    ordering = ["outcome", "-priority"]
    fields = [
        *("patient", "kind", "severity_badge", "current_status", "sentence", "raised_at"),
        *("owner", "escalated_at"),
        *("snoozed_until", "resolved_at", "outcome", "follow_up_on", "evidence_tables"),
    ]
    inlines = [History]
    actions = ["acknowledge", "snooze", "resolve", "reopen"]

    def actions_for(self, row: Flag) -> Collection[str]:
        is_reviewed = row.status_at(timezone.now()) != Flag.Status.OPEN
        actions = [name for name in super().actions_for(row) if is_reviewed or name != "reopen"]
        return actions if row.is_live else []

    def changelist_view(self, request: HttpRequest, extra_context: Any = None) -> Any:
        response = super().changelist_view(request, extra_context)
        context = getattr(response, "context_data", None) or {}
        listing = context.get("cl")
        if listing:
            sightings.record(user_of(request), listing.result_list)
        return response

    def render_change_form(
        self, request: HttpRequest, context: dict[str, Any], *args: Any, **kwargs: Any
    ) -> Any:
        sightings.record(user_of(request), [context["original"]])
        return super().render_change_form(request, context, *args, **kwargs)

    @admin.display(description="reason")
    def sentence(self, flag: Flag) -> str:
        return flag.sentence_at(timezone.now())

    @admin.display(description="evidence")
    def evidence_tables(self, flag: Flag) -> str:
        tables = (
            (title, html_table(header, rows)) for title, header, rows in evidence.tables(flag)
        )
        return format_html_join("", "<h3>{}</h3>{}", tables)

    @admin.display(description="severity", ordering="priority")
    def severity_badge(self, flag: Flag) -> str:
        return format_html('<span class="severity {0}">{0}</span>', flag.severity)

    @admin.display(description="status")
    def current_status(self, flag: Flag) -> str:
        return str(Flag.Status(flag.status_at(timezone.now())).label)

    @admin.action(description="Acknowledge", permissions=["act"])
    def acknowledge(self, request: HttpRequest, flags: QuerySet[Flag]) -> HttpResponse | None:
        return self._review(request, flags, "Acknowledge", NoteForm, review.acknowledge)

    @admin.action(description="Snooze", permissions=["act"])
    def snooze(self, request: HttpRequest, flags: QuerySet[Flag]) -> HttpResponse | None:
        return self._review(request, flags, "Snooze", SnoozeForm, review.snooze)

    @admin.action(description="Resolve", permissions=["act"])
    def resolve(self, request: HttpRequest, flags: QuerySet[Flag]) -> HttpResponse | None:
        return self._review(request, flags, "Resolve", ResolveForm, review.resolve)

    @admin.action(description="Take back the review", permissions=["act"])
    def reopen(self, request: HttpRequest, flags: QuerySet[Flag]) -> HttpResponse | None:
        return self._review(request, flags, "Take back the review", NoteForm, review.reopen)

    def _review(
        self,
        request: HttpRequest,
        flags: QuerySet[Flag],
        title: str,
        form: type[forms.Form],
        apply: Callable[..., None],
    ) -> HttpResponse | None:
        """Ask for the review's details, and then apply it to each selected flag."""

        def act(answers: dict[str, Any]) -> None:
            done, versions = 0, answers.pop("seen")
            for flag in flags:
                try:
                    apply(
                        sightings.as_last_seen(flag, user_of(request)),
                        by=user_of(request),
                        now=timezone.now(),
                        seen=str(versions.get(str(flag.pk), "")),
                        **answers,
                    )
                    done += 1
                except review.OvertakenError as error:
                    self.message_user(request, str(error), messages.WARNING)
                audit.note(request, [flag], changed=True)
            self.message_user(request, f"Flags reviewed: {done}.")

        def describe(flag: Flag) -> str:
            # When the answered form is posted, the user has not seen the flags again.
            if "answered" not in request.POST:
                sightings.record(user_of(request), [flag])
            owner = f", with {flag.owner}" if flag.owner else ""
            state = f"{self.current_status(flag).lower()}{owner}"
            return f"{flag.patient} {flag.patient.name} ({state}): {self.sentence(flag)}"

        about = first_few(flags, describe, request)
        versions = {flag.pk: review.version_of(flag) for flag in flags.filter(resolved_at=None)}
        return ask(self, request, title, form, act, about=about, initial={"seen": versions})
