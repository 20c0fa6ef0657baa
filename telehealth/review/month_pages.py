"""This module shows the monthly report: the trend over the months, and each month's patients.

`months` computes the figures, which are shown here or sent as CSV. In the plots, month number n
(from 0, oldest first) spans x = n to n + 1.
"""

import math
from collections.abc import Sequence

from django.core.paginator import Paginator
from django.http import Http404, HttpResponse
from django.shortcuts import render
from django.utils import timezone
from django.views.decorators.http import require_safe

from patients.api.spreadsheets import csv_download
from patients.care import months
from patients.care.month_exports import write_months, write_patient_months
from patients.models import Patient
from patients.security import audit
from telehealth.review.plots import Plot
from telehealth.review.programme_page import team_choice
from telehealth.review.sessions import Visit

PATIENTS_A_PAGE = 100
REASON_LABELS = {
    **dict(Patient.EndedReason.choices),
    "deceased": "Deceased",
    "not_given": "No reason given",
}
_MOST_MONTH_LABELS = 5
_LEAST_SPAN_MMHG = 10


@require_safe
def months_page(request: Visit) -> HttpResponse:
    choice = team_choice(request)
    rows = months.months(months.patients_of(request.user, choice["team"]), now=timezone.now())
    if request.GET.get("format") == "csv":
        download = csv_download("months")
        write_months(download, rows)
        return download
    context = {
        "months": rows[::-1],
        "control_plot": control_plot(rows) if rows else None,
        "change_plot": change_plot(rows),
        "caution": months.CAUTION,
        "reason_labels": REASON_LABELS,
    }
    return render(request, "review/months.html", context | choice)


@require_safe
def month_page(request: Visit, month: str) -> HttpResponse:
    try:
        first_day = months.parse_month(month)
    except ValueError:
        raise Http404 from None
    choice = team_choice(request)
    patients = months.patients_of(request.user, choice["team"])
    rows = months.patient_months(patients, first_day, now=timezone.now())
    if request.GET.get("format") == "csv":
        audit.note(request, [row.patient for row in rows])
        download = csv_download(month)
        write_patient_months(download, rows)
        return download

    status = request.GET.get("status", "")
    listed = [row for row in rows if row.status == status] if status in months.STATUSES else rows
    page = Paginator(listed, PATIENTS_A_PAGE).get_page(request.GET.get("page"))
    audit.note(request, [row.patient for row in page])
    context = {
        "first_day": first_day,
        "page": page,
        "status": status,
        "patients": len(rows),
        "counts": [(name, sum(row.status == name for row in rows)) for name in months.STATUSES],
        "with_2_days": sum(row.device_days >= 2 for row in rows),
        "with_16_days": sum(row.device_days >= 16 for row in rows),
        "caution": months.CAUTION,
        "reason_labels": REASON_LABELS,
    }
    return render(request, "review/month.html", context | choice)


def control_plot(rows: Sequence[months.Month]) -> Plot:
    """Plot a bar for each month, which stacks the share of its patients with each status."""
    plot = _plot_over(rows, "Patients by control (%)", (0, 100))
    plot.grid(5)
    for place, row in enumerate(rows):
        bottom = 0.0
        for status in months.STATUSES:
            if getattr(row, status):
                top = bottom + 100 * getattr(row, status) / row.patients
                plot.band(f"bar {status}", (place + 0.1, place + 0.9), [bottom] * 2, [top] * 2)
                bottom = top
    return plot


def change_plot(rows: Sequence[months.Month]) -> Plot | None:
    """Plot each month's mean change in systolic pressure, or return None if none is known."""
    points = [
        (place + 0.5, row.systolic_change)
        for place, row in enumerate(rows)
        if row.systolic_change is not None
    ]
    if not points:
        return None
    title = "Systolic pressure since each patient's first weeks (mmHg)"
    scale = Plot.around(title, (0, 1), [0, *(change for _, change in points)], _LEAST_SPAN_MMHG)
    plot = _plot_over(rows, title, scale.up)
    plot.grid(5)
    plot.level("zero", 0)
    plot.line("mean", points, longest_gap=1)
    plot.dots("month", points)
    return plot


def _plot_over(rows: Sequence[months.Month], title: str, up: tuple[float, float]) -> Plot:
    """Return an empty plot with a slot for each month, some of them labelled."""
    plot = Plot(title, (0, len(rows)), up)
    step = math.ceil(len(rows) / _MOST_MONTH_LABELS)
    for place in range(len(rows) - 1, -1, -step):
        plot.text("day", (place + 0.5, up[0]), f"{rows[place].first_day:%b %Y}")
    return plot
