"""Keeping the packed daily series true to the readings. Callers hold the patients' lock."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import date, datetime, timedelta

import numpy as np
from django.db.models import F

from patients.formats.rows import MEASURES, Values
from patients.models import DailySeries, Patient

Measured = tuple[datetime, Values]
# Keyed by patient and measure.
DailyMeans = dict[tuple[int, str], dict[date, float]]


def daily_means(patient: Patient, readings: Iterable[Measured]) -> DailyMeans:
    """Means by local day. `readings` must hold all of each day that it touches."""
    days: dict[str, dict[date, list[float]]] = defaultdict(lambda: defaultdict(list))
    for measured_at, values in readings:
        day = patient.local_day(measured_at)
        for measure, value in zip(MEASURES, values, strict=True):
            if value is not None:
                days[measure][day].append(value)
    # An exact sum, so that the order of arrival cannot change a mean.
    return {
        (patient.pk, measure): {day: math.fsum(each) / len(each) for day, each in by_day.items()}
        for measure, by_day in days.items()
    }


def store_daily_means(changes: DailyMeans) -> None:
    """Write these days into their series and leave the other days as they are."""
    stored = DailySeries.objects.filter(patient__in={patient for patient, _ in changes})
    existing = {(series.patient_id, series.measure): series for series in stored}
    changed = []
    for (patient, measure), days in changes.items():
        old = existing.get((patient, measure))
        if old and not old.is_readable:
            # A damaged series is reported by the night; it must not keep new readings out.
            continue
        series = DailySeries(patient_id=patient, measure=measure, first_day=min(days))
        series.revision = old.revision + 1 if old else 1
        _merge(series, old if old and old.packed else None, days)
        changed.append(series)
    DailySeries.objects.bulk_create(
        changed,
        update_conflicts=True,
        unique_fields=["patient", "measure"],
        update_fields=["first_day", "packed", "revision"],
    )


def rebuild_series(patient: Patient) -> None:
    """Derive the patient's series anew, after readings were removed or the zone changed."""
    # Emptied and not deleted, so that the revision never goes back.
    patient.series.update(packed=b"", revision=F("revision") + 1)
    rows = patient.readings.active().values_list("measured_at", *MEASURES)
    store_daily_means(daily_means(patient, ((row[0], Values(*row[1:])) for row in rows)))


def _merge(series: DailySeries, old: DailySeries | None, days: Mapping[date, float]) -> None:
    last_day = max(days)
    if old:
        series.first_day = min(series.first_day, old.first_day)
        last_day = max(last_day, old.first_day + timedelta(len(old.means) - 1))
    means = np.full((last_day - series.first_day).days + 1, np.nan)
    if old:
        start = (old.first_day - series.first_day).days
        means[start : start + len(old.means)] = old.means
    means[[(day - series.first_day).days for day in days]] = list(days.values())
    series.means = means
