from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest
from django.utils import timezone

from patients.admin.base import TeamAdmin
from patients.curation import delete_readings
from patients.formats.cells import parse_row
from patients.formats.rows import MEASURES, Refusal, Row
from patients.ingest import IngestReport, ingest
from patients.models import Reading


class NewReadingForm(forms.ModelForm):
    """A typed reading is checked and stored like any other: by `ingest`."""

    time = forms.CharField(
        label="Measured at", help_text="Such as 2026-03-04 08:30, in the patient's time zone."
    )
    row: Row

    def clean(self) -> None:
        if self.errors:
            return
        typed = self.cleaned_data
        cells = {name: str(typed[name]) for name in ("patient", *MEASURES)}
        row = parse_row(1, cells | {"measured_at": typed["time"]})
        if isinstance(row, Refusal):
            self._refuse(row)
        elif not isinstance(row, Row):
            self.add_error(None, "Give at least one value.")
        else:
            self.row = row
            if self.ingest(dry_run=True).known:
                self.add_error(None, "This reading is already stored.")

    def ingest(self, *, dry_run: bool) -> IngestReport:
        return ingest(
            [self.row],
            source=Reading.Source.ADMIN,
            now=timezone.now(),
            on_refusal=self._refuse,
            dry_run=dry_run,
        )

    def _refuse(self, refusal: Refusal) -> None:
        self.add_error(None, f"Not stored: {refusal.reason}")


@admin.register(Reading)
class ReadingAdmin(TeamAdmin):
    form = NewReadingForm
    list_display = ["local_time", "patient", *MEASURES, "source", "received_at"]
    list_filter = ["source"]
    list_select_related = ["patient"]
    search_fields = ["patient__identifier"]
    autocomplete_fields = ["patient"]
    ordering = ["-id"]
    readonly_fields = ["local_time"]

    def get_fields(self, request: HttpRequest, obj: Reading | None = None) -> Any:
        return self.list_display if obj else ["patient", "time", *MEASURES]

    def has_change_permission(self, request: HttpRequest, obj: Reading | None = None) -> bool:
        return False

    def save_model(
        self, request: HttpRequest, obj: Reading, form: NewReadingForm, change: bool
    ) -> None:
        form.ingest(dry_run=False)
        obj.pk = obj.patient.readings.latest("pk").pk

    def delete_model(self, request: HttpRequest, obj: Reading) -> None:
        delete_readings(Reading.objects.filter(pk=obj.pk))

    def delete_queryset(self, request: HttpRequest, queryset: QuerySet[Reading]) -> None:
        delete_readings(queryset)

    @admin.display(description="measured at", ordering="measured_at")
    def local_time(self, reading: Reading) -> str:
        return reading.measured_at_with_offset.isoformat(" ", "seconds")
