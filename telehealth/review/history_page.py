"""This module shows a patient's whole history: a chart of any length, and every reading."""

from django.core.paginator import Paginator
from django.db.models import Max, Min
from django.http import HttpResponse
from django.shortcuts import render
from django.utils import timezone
from django.views.decorators.http import require_safe

from forecasting.charts.description import load_chart
from patients.measures import MEASURES
from patients.models import Patient
from telehealth.review import drawings, figures
from telehealth.review.dose_strips import draw_doses
from telehealth.review.sessions import Visit, find_patient

SHORTEST_DAYS = 31
# The days that each chart covers. None is everything.
SPANS = {"month": SHORTEST_DAYS, "quarter": 92, "year": 366, "everything": None}
READINGS_A_PAGE = 100


@require_safe
def history_page(request: Visit, identifier: str) -> HttpResponse:
    patient, now = find_patient(request, identifier), timezone.now()
    span = request.GET.get("span", "")
    span = span if span in SPANS else "everything"
    description = load_chart(patient, now=now, days=SPANS[span] or _days_of_history(patient))

    readings = patient.readings.active().order_by("-measured_at", "-pk")
    page = Paginator(readings, READINGS_A_PAGE).get_page(request.GET.get("page"))
    values = {each: {name: getattr(each, name) for name in MEASURES} for each in page}
    groups = [
        group
        for group in figures.GROUPS
        if any(own[name] for own in values.values() for name in group)
    ]
    context = {
        "now": now,
        "patient": patient,
        "span": span,
        "description": description,
        "panels": list(drawings.draw_panels(description)),
        "dose_strips": draw_doses(description),
        "page": page,
        "labels": [figures.group_label(group) for group in groups],
        "readings": [
            (reading, [figures.reading_text(own, group) for group in groups])
            for reading, own in values.items()
        ],
    }
    with timezone.override(patient.zone):
        return render(request, "review/history.html", context)


def _days_of_history(patient: Patient) -> int:
    """Return how many days lie from the patient's first reading to their last, at least a month."""
    times = patient.readings.active().aggregate(first=Min("measured_at"), last=Max("measured_at"))
    if times["first"] is None:
        return SHORTEST_DAYS
    days = (patient.local_day(times["last"]) - patient.local_day(times["first"])).days + 1
    return max(days, SHORTEST_DAYS)
