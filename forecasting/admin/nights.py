"""The admin's pages for starting a night, watching its progress, and reading its forecasts.

A "night", stored as a Run, is the daily run that forecasts and judges every patient. Its `as_of`
is the last day whose readings it uses, and its work is split into chunks of patients.
"""

from dataclasses import astuple
from datetime import timedelta
from typing import Any

from django import forms
from django.contrib import admin
from django.core.exceptions import PermissionDenied
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.utils import timezone

from forecasting.methods.daily.results import COLUMNS
from forecasting.models import Forecast, Run
from forecasting.nightly.summary import RECENT_NIGHTS, progress, recent_accuracy, summarise
from patients.admin.base import ActionButtons, ReadOnly, TeamAdmin, ask, html_table, user_of


class NightForm(forms.Form):
    as_of = forms.DateField(
        initial=lambda: timezone.localdate() - timedelta(1),
        widget=forms.DateInput({"type": "date"}, format="%Y-%m-%d"),
        help_text="The last day to use. A night that has run is run again.",
    )


@admin.register(Run)
class RunAdmin(ReadOnly, ActionButtons):
    change_form_template = "admin/forecasting/run.html"
    list_display = ["as_of", "status", "chunks_done", "started_at", "finished_at"]
    list_filter = ["status"]
    ordering = ["-as_of"]
    fields = ["as_of", "status", "chunks_done", "started_at", "finished_at", "starts", "settings"]
    actions = ["retry"]

    def has_add_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return request.user.has_perm("forecasting.add_run")

    def chunks_done(self, run: Run) -> str:
        chunks = progress(run)
        return f"{chunks.done} of {chunks.total}"

    def render_change_form(
        self, request: HttpRequest, context: dict[str, Any], *args: Any, **kwargs: Any
    ) -> Any:
        run, user = context["original"], user_of(request)
        # The columns are the fields of `recent_accuracy`'s rows, in order, and then the verdict.
        # "In 80%" and "In 95%" say how often the outcome fell inside those forecast intervals.
        header = [
            *("Measure", "Forecasts", "Day error", "Baseline's", "8-day error", "Baseline's"),
            *("In 80%", "In 95%", "Verdict"),
        ]
        rows = [(*astuple(each), each.verdict) for each in recent_accuracy(run, user)]
        context |= {
            "summary": summarise(run, user),
            "accuracy": rows and html_table(header, rows),
            "recent_nights": RECENT_NIGHTS,
        }
        return super().render_change_form(request, context, *args, **kwargs)

    def add_view(self, request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        if not self.has_add_permission(request):
            raise PermissionDenied
        return ask(
            self,
            request,
            "Start a night",
            NightForm,
            lambda answers: self._start(request, **answers),
        )

    @admin.action(description="Run again", permissions=["add"])
    def retry(self, request: HttpRequest, runs: QuerySet[Run]) -> None:
        for as_of in runs.order_by("as_of").values_list("as_of", flat=True):
            self._start(request, as_of)

    def _start(self, request: HttpRequest, as_of: Any) -> HttpResponse:
        # The methods are slow to load, and every command loads the admin.
        from forecasting.refresh import start_night

        run = start_night(as_of)
        self.message_user(request, f"{run} has started. Reload this page to see its progress.")
        return redirect("admin:forecasting_run_change", run.pk)


@admin.register(Forecast)
class ForecastAdmin(ReadOnly, TeamAdmin):
    list_display = ["measure", "patient", "run", "method", "mean", "direction", "reason"]
    list_filter = ["measure", "method", "cause"]
    search_fields = ["patient__identifier"]
    ordering = ["-id"]

    def get_fields(self, request: HttpRequest, obj: Forecast | None = None) -> Any:
        which = ["patient", "run", "measure", "method"]
        # A row with a cause has no numbers, only the reason why no forecast could be made.
        if obj and obj.cause:
            return [*which, "reason"]
        return [*which, "mean", "direction", "chance_high", "chance_low", "by_day", "explanation"]

    def by_day(self, forecast: Forecast) -> str:
        header = [name.replace("_", " ") for name in ("day", *COLUMNS)]
        return html_table(header, (day.values() for day in forecast.days()))
