"""Read what the daily rules need of single readings, beside the daily means.

`single_readings` loads the few readings that rules look at one by one: those with a note or an
irregular beat, and those of patients whose individual high readings matter. `without_strays` finds
the "strays", which are weights that someone else seems to have left on a patient's scale. It stores
`Reading.is_stray`, and recomputes the daily means without them.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta
from statistics import fmean

import numpy as np
from django.db.models import Q, QuerySet

from patients.flags.failures import FailedRules
from patients.flags.reading_copies import copies_by_patient
from patients.measures import WEIGHT
from patients.models import Patient, Reading
from patients.models.readings import REMARKED
from patients.rules import hidden_high
from patients.rules.evidence import EvidenceReading, moment_of
from patients.rules.situation import Trend
from patients.rules.strays import STEP_KG, Weighing, find_strays
from patients.rules.thresholds import MONTH_DAYS

Trends = Mapping[int, Mapping[str, Trend]]
# A patient with fewer high readings than this cannot get a `hidden_high` flag, so is not loaded.
_FEWEST_HIGH_READINGS = 2


def single_readings(
    patients: Mapping[int, Patient], as_of: date, *, known_to_be_high: Collection[int] = ()
) -> dict[int, list[EvidenceReading]]:
    """Return each patient's `Situation.readings`, by key.

    The patients who are `known_to_be_high` are not searched for high pressure that a mean hides.
    """
    counted = [key for key, each in patients.items() if each.limits.high_hours_apart]
    searched = {key: each for key, each in patients.items() if key not in known_to_be_high}
    queries = (
        _recent(as_of, Trend.DAYS).filter(REMARKED, patient__in=patients),
        _recent(as_of, MONTH_DAYS).filter(patient__in=counted),
        _recent(as_of, hidden_high.AMONG_DAYS).filter(patient__in=_often_high(searched, as_of)),
    )
    copies = copies_by_patient(queries, patients)
    for key, own in copies.items():
        copies[key] = [each for each in own if moment_of(each).date() <= as_of]
    return copies


def _often_high(patients: Mapping[int, Patient], as_of: date) -> list[int]:
    """Return the keys of the patients with enough high readings for `hidden_high` to look at."""
    levels = {}
    for key, patient in patients.items():
        limits = patient.limits
        if limits.hidden_high_mmhg:
            over = limits.hidden_high_mmhg
            levels[key] = limits.high_systolic + over, limits.high_diastolic + over
    if not levels:
        return []
    # One query uses the lowest level of any patient. Each patient's own is then applied here.
    lowest_systolic, lowest_diastolic = map(min, zip(*levels.values(), strict=True))
    is_high = Q(systolic__gte=lowest_systolic) | Q(diastolic__gte=lowest_diastolic)
    rows = _recent(as_of, hidden_high.AMONG_DAYS).filter(is_high, patient__in=levels)
    counts = Counter(
        key
        for key, systolic, diastolic in rows.values_list("patient", "systolic", "diastolic")
        if (systolic or 0) >= levels[key][0] or (diastolic or 0) >= levels[key][1]
    )
    return [key for key, count in counts.items() if count >= _FEWEST_HIGH_READINGS]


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
        day = (patients[owner].local_day(at) - as_of).days
        if -Trend.DAYS < day <= 0:
            weighings[owner].append(Weighing(key, day, kg))
            if is_stray:
                marked.add(key)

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
            cleaned[owner] = {**trends[owner], WEIGHT: _trend_of(kept, trend, as_of)}
    Reading.objects.filter(pk__in=strays - marked).update(is_stray=True)
    Reading.objects.filter(pk__in=marked - strays).update(is_stray=False)
    return cleaned


def _may_have_strays(patient: Patient, trends: Mapping[str, Trend]) -> bool:
    """Return whether to read each weighing: if a rule judges the weight, or the weight jumps."""
    if WEIGHT not in trends:
        return False
    days, limits = trends[WEIGHT].days, patient.limits
    jumps = (abs(np.diff(days[~np.isnan(days)])) > STEP_KG).any()
    return bool(jumps or limits.weight_gain_week_kg or limits.of_mean(WEIGHT))


def _trend_of(weighings: list[Weighing], trend: Trend, as_of: date) -> Trend:
    """Return `trend` with the daily means of these weighings, whose day 0 is `as_of`."""
    by_day = defaultdict(list)
    for each in weighings:
        by_day[each.day].append(each.kg)
    days = np.array([fmean(by_day.get(day, [np.nan])) for day in range(1 - Trend.DAYS, 1)])
    return replace(
        trend, days=days, last_measured=as_of + timedelta(max(by_day)) if by_day else None
    )


def _recent(as_of: date, days: int) -> QuerySet[Reading]:
    """Return the readings of the last `days`, with a margin that covers every time zone."""
    end = datetime.combine(as_of + timedelta(2), time(), UTC)
    return Reading.objects.active().filter(measured_at__range=(end - timedelta(days + 2), end))
