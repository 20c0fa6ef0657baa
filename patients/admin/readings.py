"""The admin's list of readings, and its actions that exclude, restore, correct and move them."""

from collections.abc import Callable, Collection
from typing import Any

from django import forms
from django.contrib import admin, messages
from django.core.exceptions import PermissionDenied, ValidationError
from django.db import connection
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.utils import timezone

from patients import changes
from patients.admin import reading_forms
from patients.admin.base import ActionButtons, ReadOnly, TeamAdmin, ask, first_few, user_of
from patients.admin.date_filter import MeasuredDayFilter
from patients.care.labels import patient_label
from patients.curation import corrections
from patients.formats.rows import Refusal
from patients.ingest import ingest
from patients.measures import MEASURES
from patients.models import Patient, Reading, ReadingChange
from patients.security import audit
from patients.security.access import teams_of

Readings = QuerySet[Reading]
# With more patients than this, the list needs the other query in `get_queryset`.
_LARGE_TEAM = 2000


class Changes(ReadOnly, admin.TabularInline):
    """This table on a reading's page says who set it aside or restored it, and why."""

    model = ReadingChange
    fk_name = "reading"
    verbose_name_plural = "changes"

    def has_view_permission(self, request: HttpRequest, obj: Reading | None = None) -> bool:
        return request.user.has_perm("patients.view_reading")


@admin.register(Reading)
class ReadingAdmin(ReadOnly, ActionButtons, TeamAdmin):
    list_display = ["local_time", "whose", *MEASURES, "state", "source"]
    list_filter = [MeasuredDayFilter, "state", "source", "is_stray", "irregular"]
    list_select_related = ["patient"]
    search_fields = ["patient__identifier"]
    search_help_text = "Search by a patient's name, identifier or telephone number."
    ordering = ["-id"]
    fields = [
        "local_time",
        "whose",
        *MEASURES,
        "note",
        "marks",
        "state",
        "entry",
        "source",
        "received_at",
        "imported_by",
    ]
    inlines = [Changes]
    actions = ["exclude_readings", "restore_readings", "correct_reading", "move_readings"]

    def get_queryset(self, request: HttpRequest) -> QuerySet:
        """Return the user's readings. For a large team, filter by team keys, not by a subquery.

        PostgreSQL assumes that a subquery's teams are of average size, and would sort all of a
        large team's readings to show one page.
        """
        if connection.vendor == "postgresql":
            teams = teams_of(request.user)
            if Patient.objects.of_teams(teams)[_LARGE_TEAM:].exists():
                return Reading.objects.of_teams(teams).order_by(*self.ordering)
        return super().get_queryset(request)

    def actions_for(self, row: Reading) -> Collection[str]:
        if row.state == Reading.State.ACTIVE:
            return ["exclude_readings", "correct_reading", "move_readings"]
        if row.state == Reading.State.MISDATED:
            return ["exclude_readings", "correct_reading", "restore_readings"]
        return ["restore_readings"] if row.state in corrections.RESTORABLE else []

    def has_add_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return request.user.has_perm("patients.add_reading")

    @admin.display(description="measured at", ordering="measured_at")
    def local_time(self, reading: Reading) -> str:
        return reading.measured_at_with_offset.isoformat(" ", "seconds")

    @admin.display(description="patient", ordering="patient")
    def whose(self, reading: Reading) -> str:
        return patient_label(reading.patient)

    def marks(self, reading: Reading) -> str:
        """Return the marks in words, because the admin's red cross for "no" looks like an alarm."""
        marks = {
            "The cuff marked an irregular beat.": reading.irregular,
            "The weight is far from its neighbours, so flags pass over it.": reading.is_stray,
        }
        return " ".join(words for words, is_set in marks.items() if is_set) or "-"

    def add_view(self, request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        def refuse(refusal: Refusal) -> None:
            raise ValidationError(f"Not stored: {refusal.reason}")

        def add(answers: dict[str, Any]) -> HttpResponse:
            row = reading_forms.typed_row(answers, answers["patient"])
            report = ingest(
                [row],
                source=Reading.Source.ADMIN,
                entry=Reading.Entry.TYPED,
                now=timezone.now(),
                on_refusal=refuse,
            )
            if report.known:
                raise ValidationError("This reading is already stored.")
            audit.note(request, [answers["patient"]], changed=True)
            changes.recompute({answers["patient"].pk})
            self.message_user(request, "The reading is stored.")
            return redirect("admin:patients_reading_changelist")

        if not self.has_add_permission(request):
            raise PermissionDenied
        return ask(
            self, request, "Add a reading", reading_forms.NewReadingForm, add, user=user_of(request)
        )

    @admin.action(description="Exclude", permissions=["act"])
    def exclude_readings(self, request: HttpRequest, readings: Readings) -> HttpResponse | None:
        return self._curate(
            request, readings, "Exclude", lambda _, why: corrections.exclude(readings, why)
        )

    @admin.action(description="Restore", permissions=["act"])
    def restore_readings(self, request: HttpRequest, readings: Readings) -> HttpResponse | None:
        return self._curate(
            request, readings, "Restore", lambda _, why: corrections.restore(readings, why)
        )

    @admin.action(description="Move to another patient", permissions=["act"])
    def move_readings(self, request: HttpRequest, readings: Readings) -> HttpResponse | None:
        def move(answers: dict[str, Any], why: corrections.ChangeReason) -> set[int]:
            return corrections.move_in_steps(readings, answers["patient"], why)

        return self._curate(
            request, readings, "Move", move, reading_forms.MoveForm, user=user_of(request)
        )

    @admin.action(description="Correct", permissions=["act"])
    def correct_reading(self, request: HttpRequest, readings: Readings) -> HttpResponse | None:
        chosen = list(readings[:2])
        if len(chosen) != 1:
            self.message_user(request, "Correct one reading at a time.", messages.WARNING)
            return None
        reading = chosen[0]

        def correct(answers: dict[str, Any], why: corrections.ChangeReason) -> set[int]:
            return corrections.correct(
                reading, reading_forms.typed_row(answers, reading.patient), why
            )

        stored = {"measured_at": str(reading.measured_at_with_offset), **reading.values._asdict()}
        return self._curate(
            request, readings, "Correct", correct, reading_forms.CorrectionForm, initial=stored
        )

    def _curate(
        self,
        request: HttpRequest,
        readings: Readings,
        title: str,
        change: Callable[[dict[str, Any], corrections.ChangeReason], set[int]],
        form: type[forms.Form] = reading_forms.ReasonForm,
        **form_options: Any,
    ) -> HttpResponse | None:
        """Show the readings and ask for a reason. Then call `change` with the form's answers."""

        def act(answers: dict[str, Any]) -> None:
            why = corrections.ChangeReason(user_of(request), answers["reason"], timezone.now())
            try:
                patients = change(answers, why)
            except corrections.PartlyDoneError as error:
                audit.note_keys(request, error.patients, changed=True)
                raise
            if patients:
                audit.note_keys(request, patients, changed=True)
                self.message_user(
                    request, "Done. The original is kept, and flags and forecasts are updated."
                )
            else:
                self.message_user(
                    request, "That applies to none of these readings.", messages.WARNING
                )

        about = first_few(readings, self._describe, request)
        return ask(self, request, title, form, act, about=about, **form_options)

    def _describe(self, reading: Reading) -> str:
        values = ", ".join(
            f"{name} {value:g}" for name, value in reading.values._asdict().items() if value
        )
        return f"{patient_label(reading.patient)}, {self.local_time(reading)}: {values}"
