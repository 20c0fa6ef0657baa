"""What the daily rules need of single readings, beside the daily means."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta
from statistics import fmean

import numpy as np
from django.db.models import QuerySet

from patients.flags.failures import FailedRules
from patients.flags.reading_check import copy_of
from patients.measures import WEIGHT
from patients.models import Patient, Reading
from patients.models.readings import REMARKED
from patients.rules.evidence import EvidenceReading
from patients.rules.situation import Trend
from patients.rules.strays import STEP_KG, Weighing, find_strays
from patients.rules.thresholds import MONTH_DAYS

Trends = Mapping[int, Mapping[str, Trend]]


def single_readings(
    patients: Mapping[int, Patient], as_of: date
) -> dict[int, list[EvidenceReading]]:
    """Return each patient's `Situation.readings`."""
    counted = [key for key, each in patients.items() if each.limits.high_hours_apart]
    found = {
        *_recent(as_of, Trend.DAYS).filter(REMARKED, patient__in=patients),
        *_recent(as_of, MONTH_DAYS).filter(patient__in=counted),
    }
    copies = defaultdict(list)
    for each in sorted(found, key=lambda reading: (reading.measured_at, reading.pk)):
        if (patient := patients[each.patient_id]).local_day(each.measured_at) <= as_of:
            copies[each.patient_id].append(copy_of(each, patient))
    return copies


def without_strays(
    patients: Mapping[int, Patient], trends: Trends, as_of: date, failed: FailedRules
) -> Trends:
    """Mark for stewards the weights that seem to be someone else's, and leave them out."""
    watched = [key for key, each in patients.items() if _may_have_strays(each, trends.get(key, {}))]
    rows = _recent(as_of, Trend.DAYS).filter(patient__in=watched, **{f"{WEIGHT}__gt": 0})
    weighings, marked = defaultdict(list), set()
    for key, owner, at, kg, is_stray in rows.order_by("measured_at", "pk").values_list(
        "pk", "patient", "measured_at", WEIGHT, "is_stray"
    ):
        if -Trend.DAYS < (day := (patients[owner].local_day(at) - as_of).days) <= 0:
            weighings[owner].append(Weighing(key, day, kg))
            marked.update([key] * is_stray)

    cleaned, strays = dict(trends), set()
    for owner, own in weighings.items():
        found: set[int] = set()
        with failed.catching(owner, "shared_scale"):
            found = find_strays(own)
        if found:
            strays |= found
            kept = [each for each in own if each.key not in found]
            ages = {-each.day for each in own if each.key in found}
            trend = replace(trends[owner][WEIGHT], stray_ages=ages)
            cleaned[owner] = {**trends[owner], WEIGHT: _of(kept, trend, as_of)}
    Reading.objects.filter(pk__in=strays - marked).update(is_stray=True)
    Reading.objects.filter(pk__in=marked - strays).update(is_stray=False)
    return cleaned


def _may_have_strays(patient: Patient, trends: Mapping[str, Trend]) -> bool:
    """Most patients' weights raise no flag. Theirs are read one by one only if they jump."""
    if WEIGHT not in trends:
        return False
    days, limits = trends[WEIGHT].days, patient.limits
    jumps = (abs(np.diff(days[~np.isnan(days)])) > STEP_KG).any()
    return bool(jumps or limits.weight_gain_week_kg or limits.of_mean(WEIGHT))


def _of(weighings: list[Weighing], trend: Trend, as_of: date) -> Trend:
    by_day = defaultdict(list)
    for each in weighings:
        by_day[each.day].append(each.kg)
    days = np.array([fmean(by_day.get(day, [np.nan])) for day in range(1 - Trend.DAYS, 1)])
    return replace(
        trend, days=days, last_measured=as_of + timedelta(max(by_day)) if by_day else None
    )


def _recent(as_of: date, days: int) -> QuerySet[Reading]:
    """The readings of these days in any zone, and a few more."""
    end = datetime.combine(as_of + timedelta(2), time(), UTC)
    return Reading.objects.active().filter(measured_at__range=(end - timedelta(days + 2), end))
