"""This module shows the list of all patients, with their mean, last reading and last change."""

from datetime import date
from statistics import fmean
from typing import Any

import numpy as np
from django.core.paginator import Paginator
from django.db.models import Exists, OuterRef, QuerySet, Subquery, Value
from django.db.models.functions import Coalesce, Lower, NullIf
from django.http import HttpResponse
from django.shortcuts import render
from django.utils import timezone
from django.views.decorators.http import require_safe

from forecasting.nightly.schedule import due_night, night_status
from forecasting.storage.histories import read_history
from patients.api.patients import PatientFilter
from patients.measures import PRESSURES
from patients.models import DailySeries, Event, Flag, Patient, Reading
from patients.rules.thresholds import MIN_DAYS_IN_WEEK, WEEK_DAYS
from patients.security import audit
from telehealth.review import figures
from telehealth.review.sessions import Visit

PAGE_ROWS = 40
# By column: the order that a first click gives, which is the one that finds who needs a look.
FIRST_ORDERS = {
    "name": "name",
    "mean": "-mean",
    "last_reading": "last_reading",
    "last_change": "last_change",
}


@require_safe
def patient_list(request: Visit) -> HttpResponse:
    now = timezone.now()
    night = night_status(now).as_of or due_night(now)
    chosen = PatientFilter(request.GET, Patient.objects.visible_to(request.user))
    snoozed = Flag.objects.filter(Flag.has_status(Flag.Status.SNOOZED, now), patient=OuterRef("pk"))
    patients = chosen.qs.filter(Exists(snoozed)) if "snoozed" in request.GET else chosen.qs
    sort = request.GET.get("sort", "")
    sort = sort if sort.removeprefix("-") in FIRST_ORDERS else ""

    page = Paginator(_sorted_keys(patients, sort, night), PAGE_ROWS).get_page(
        request.GET.get("page")
    )
    shown = Patient.objects.filter(pk__in=list(page)).select_related("team", "care_plan")
    shown = shown.annotate(
        snoozed_until=snoozed.order_by("snoozed_until").values("snoozed_until")[:1], **_dates()
    )
    by_key = shown.in_bulk()
    means = {name: _week_means(shown, name, night) for name in PRESSURES}
    rows = []
    # A patient may have been erased between the two queries.
    page.object_list = [by_key[key] for key in page if key in by_key]
    for patient in page:
        own = {name: means[name].get(patient.pk) for name in PRESSURES}
        rows.append((patient, figures.mean_text(own, PRESSURES, patient)))
    audit.note(request, by_key.values())
    context = {
        "page": page,
        "rows": rows,
        "filters": chosen.form,
        "night": night,
        "sort": sort,
        "columns": {name: _column(name, sort) for name in FIRST_ORDERS},
    }
    return render(request, "review/patients.html", context)


def _dates() -> dict[str, Subquery]:
    """Return the annotations `last_reading` and `last_change`."""
    readings = Reading.objects.active().filter(patient=OuterRef("pk"))
    changes = Event.objects.filter(patient=OuterRef("pk"), kind=Event.Kind.MEDICATION_CHANGE)
    return {
        "last_reading": Subquery(readings.order_by("-measured_at").values("measured_at")[:1]),
        "last_change": Subquery(changes.order_by("-day").values("day")[:1]),
    }


def _sorted_keys(patients: QuerySet[Patient], sort: str, night: date) -> Any:
    """Return the patients' keys in this order. A leading "-" reverses it."""
    column, is_descending = sort.removeprefix("-"), sort.startswith("-")
    keys = patients.order_by("identifier").values_list("pk", flat=True)
    if not column:
        return keys
    if column == "mean":
        means = _week_means(patients, "systolic", night)
        with_mean = sorted(
            (key for key in keys if key in means), key=means.__getitem__, reverse=is_descending
        )
        return with_mean + [key for key in keys if key not in means]
    if column == "name":
        value: Any = Lower(Coalesce(NullIf("name", Value("")), "identifier"))
    else:
        value = _dates()[column]
    # No reading or change at all counts as the longest ago.
    order = value.desc(nulls_last=True) if is_descending else value.asc(nulls_first=True)
    return keys.order_by(order, "identifier")


def _week_means(patients: QuerySet[Patient], measure: str, night: date) -> dict[int, float]:
    """Return the mean of the 7 days to the night, for the patients who measured on enough."""
    means = {}
    for series in DailySeries.objects.filter(
        patient__in=patients.values("pk"), measure=measure
    ).iterator(500):
        history = read_history(series)
        week = history.recent(night, WEEK_DAYS) if history else np.empty(0)
        measured = week[~np.isnan(week)].tolist()
        if len(measured) >= MIN_DAYS_IN_WEEK:
            means[series.patient_id] = fmean(measured)
    return means


def _column(name: str, sort: str) -> dict[str, str]:
    """Return how a column is sorted now, in ARIA's words, and what a click on it asks for."""
    if sort == name:
        return {"order": "ascending", "next": f"-{name}"}
    if sort == f"-{name}":
        return {"order": "descending", "next": name}
    return {"order": "", "next": FIRST_ORDERS[name]}
