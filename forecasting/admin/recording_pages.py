"""The admin's pages for wearables' recordings, and for the models that were trained on them."""

from typing import Any

from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.urls import URLPattern, path, reverse
from django.utils.html import format_html, format_html_join

from forecasting.charts.responses import recording_chart
from forecasting.models import Analysis, TrainedModel
from patients.admin.base import ReadOnly, TeamAdmin, html_table, user_of
from patients.curation.deleting_recordings import delete_recordings
from patients.models import Recording


@admin.register(Recording)
class RecordingAdmin(ReadOnly, TeamAdmin):
    list_display = ["name", "patient", "kind", "start", "samples", "received_at"]
    list_filter = ["kind"]
    search_fields = ["patient__identifier", "name"]
    ordering = ["-id"]
    fields = ["patient", "name", "chart", "findings", "kind", "start", "samples", "received_at"]

    def get_queryset(self, request: HttpRequest) -> QuerySet:
        return super().get_queryset(request).defer("packed")

    def get_urls(self) -> list[URLPattern]:
        chart = self.admin_site.admin_view(self.chart_view)
        return [path("<int:pk>/chart/", chart, name="recording_chart"), *super().get_urls()]

    def has_delete_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return request.user.has_perm("patients.delete_recording")

    def delete_model(self, request: HttpRequest, obj: Recording) -> None:
        self.delete_queryset(request, Recording.objects.filter(pk=obj.pk))

    def delete_queryset(self, request: HttpRequest, queryset: QuerySet) -> None:
        delete_recordings(queryset, by=user_of(request))

    def chart_view(self, request: HttpRequest, pk: int) -> HttpResponse:
        return recording_chart(self.find(request, pk, "view"))

    def chart(self, recording: Recording) -> str:
        url = reverse("admin:recording_chart", args=[recording.pk])
        return format_html('<img class="chart" src="{}" alt="Samples, forecast and alerts">', url)

    @admin.display(description="analysis")
    def findings(self, recording: Recording) -> str:
        """Return tables of the alerts, the samples that were set aside, and the settings."""
        # The methods are slow to load, and most pages need none of them.
        from forecasting.recordings.analyses import current_analysis

        earlier = Analysis.objects.filter(recording=recording).defer("packed")
        analysis = current_analysis(recording) or earlier.first()
        if analysis is None or analysis.error:
            return analysis.error if analysis else "The next night will analyse it."
        found = analysis.findings
        facts = analysis.settings | {"restarts after a gap": found["restarts"]}
        # These two are dictionaries themselves, so each gets a table of one row.
        groups = [[facts.pop(name)] for name in ("limits", "settings") if name in facts]
        if recording.kind == Recording.Kind.CORE:
            facts["model"] = analysis.model or "built in"
        aside = [{"set aside": name} | counts for name, counts in found["set_aside"].items()]
        sections = (found["alerts"], found.get("rhythms"), aside, [facts], *groups)
        tables = [_table(rows) for rows in sections if rows]
        return format_html_join("", "{}", ([part] for part in (found["too_short"] or "", *tables)))


def _table(rows: list[dict[str, Any]]) -> str:
    header = [name.replace("_", " ") for name in rows[0]]
    return html_table(header, map(_rounded, rows))


def _rounded(row: dict[str, Any]) -> list[object]:
    return [round(cell, 2) if isinstance(cell, float) else cell for cell in row.values()]


@admin.register(TrainedModel)
class TrainedModelAdmin(ReadOnly, admin.ModelAdmin):
    list_display = ["__str__", "trained_at"]
    fields = ["trained_at"]
