from collections.abc import Iterable, Sequence
from typing import Any

from django.contrib import admin
from django.http import HttpRequest
from django.utils.html import format_html, format_html_join

from forecasting.models import DAY_COLUMNS, Chunk, Forecast, Run
from forecasting.nightly.summary import progress
from patients.admin.base import ReadOnly, TeamAdmin


class Chunks(ReadOnly, admin.TabularInline):
    model = Chunk
    fields = ["job", "status", "attempts", "error"]
    ordering = ["pk"]


@admin.register(Run)
class RunAdmin(ReadOnly, admin.ModelAdmin):
    list_display = ["as_of", "status", "chunks_done", "started_at", "finished_at"]
    list_filter = ["status"]
    ordering = ["-as_of"]
    fields = ["as_of", "status", "chunks_done", "started_at", "finished_at", "starts", "settings"]
    inlines = [Chunks]

    def chunks_done(self, run: Run) -> str:
        chunks = progress(run)
        return f"{chunks.done} of {chunks.total}"


@admin.register(Forecast)
class ForecastAdmin(ReadOnly, TeamAdmin):
    list_display = ["patient", "run", "measure", "method", "mean", "reason"]
    list_filter = ["measure", "method", "cause"]
    search_fields = ["patient__identifier"]
    ordering = ["-id"]

    def get_fields(self, request: HttpRequest, obj: Forecast | None = None) -> Any:
        which = ["patient", "run", "measure", "method"]
        if obj and obj.cause:
            return [*which, "reason"]
        return [*which, "mean", "mean_sd", "by_day", "explanation"]

    def by_day(self, forecast: Forecast) -> str:
        header = [name.replace("_", " ") for name in ("day", *DAY_COLUMNS)]
        rows = (["–" if cell is None else cell for cell in day.values()] for day in forecast.days())
        return _table(header, rows)


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return format_html(
        "<table><thead><tr>{}</tr></thead><tbody>{}</tbody></table>",
        format_html_join("", "<th>{}</th>", ([name] for name in header)),
        format_html_join("", f"<tr>{'<td>{}</td>' * len(header)}</tr>", rows),
    )
