"""This module takes a snapshot of how a user's care teams are doing today.

It gives how many patients are controlled and how many measure enough, how soon flags are reviewed,
and what came of each rule's flags. `patients.care.months` has the report on past months.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np
from django.contrib.auth.models import User
from django.db.models import Count, Min, Q, QuerySet

from patients.arrays import Floats
from patients.care.measured_days import DayCounts, count_days
from patients.care.months import patients_of
from patients.measures import PRESSURES
from patients.models import DailySeries, Flag, FlagEvent, Patient
from patients.rules import RULES
from patients.rules.situation import Trend

# Remote monitoring is commonly paid for from 16 days in 30 with a device's reading.
PERIOD_DAYS, DAYS_NEEDED = 30, 16
_REVIEWS = (FlagEvent.Action.ACKNOWLEDGED, FlagEvent.Action.SNOOZED, FlagEvent.Action.RESOLVED)


@dataclass(frozen=True)
class Control:
    """Control says how many patients now average under their limits."""

    with_a_mean: int
    """The patients who measured enough for the mean that `sustained_high` uses."""
    under_limit: int
    share: float | None


@dataclass(frozen=True)
class MeasuredDays:
    """MeasuredDays are one patient's days with a reading, in the 30 up to their today."""

    patient: Patient
    days: int
    has_enough: bool
    """Whether `counted_days` has reached `DAYS_NEEDED`."""
    device_days: int = 0
    typed_days: int = 0
    """The days on which every reading was typed in."""

    @property
    def counted_days(self) -> int:
        """Return the days that were not typed. Many files do not say how a reading was taken."""
        return self.days - self.typed_days


@dataclass(frozen=True)
class Measuring:
    """Measuring says how many patients measure on enough days, and lists everybody's days."""

    days_needed: int
    with_enough: int
    share: float | None
    patients: list[MeasuredDays]
    """Those with the fewest days come first."""


@dataclass(frozen=True)
class TimeToReview:
    """TimeToReview is how long flags waited for an acknowledgement, snooze or resolution."""

    severity: str
    reviewed: int
    still_waiting: int
    median_hours: float | None
    slowest_tenth_hours: float | None


@dataclass(frozen=True)
class RuleOutcomes:
    """RuleOutcomes counts one rule's flags by how they were resolved."""

    kind: str
    raised: int
    live: int
    outcomes: dict[str, int]


@dataclass(frozen=True)
class Programme:
    """A Programme is the whole snapshot."""

    patients: int
    """The active patients of the pressure programme. `control` and `measuring` count only these."""
    control: Control
    measuring: Measuring
    days: int
    """`time_to_review` and `rules` cover the flags that were raised in this many days."""
    time_to_review: list[TimeToReview]
    rules: list[RuleOutcomes]


def programme(user: User, *, now: datetime, team: str | None = None, days: int = 30) -> Programme:
    """Return the snapshot of the user's care teams, or of one of them."""
    everyone = patients_of(user, team)
    active = everyone.filter(
        monitoring=Patient.Monitoring.ACTIVE, care_plan__outside_programme=False
    )
    patients = active.prefetch_related("care_plan").order_by("identifier").in_bulk()
    recent: dict[int, dict[str, Floats]] = defaultdict(dict)
    pressures = DailySeries.objects.filter(patient__in=active, measure__in=PRESSURES)
    for series in pressures.iterator(500):
        patient = patients.get(series.patient_id)
        if patient and series.is_readable:
            recent[patient.pk][series.measure] = _last_30_days(series, patient.local_day(now))
    flags = Flag.objects.filter(patient__in=everyone, raised_at__gte=now - timedelta(days))
    return Programme(
        len(patients),
        _control(patients, recent),
        _measuring(patients, now),
        days,
        _time_to_review(flags),
        _outcomes(flags),
    )


def _last_30_days(series: DailySeries, today: date) -> Floats:
    """Return the daily means up to today, with NaN for a day that was not measured."""
    places = (today - series.first_day).days + np.arange(1 - PERIOD_DAYS, 1)
    is_stored = (places >= 0) & (places < len(series.means))
    means = np.full(PERIOD_DAYS, np.nan)
    means[is_stored] = series.means[places[is_stored]]
    return means


def _control(patients: dict[int, Patient], recent: dict[int, dict[str, Floats]]) -> Control:
    with_a_mean = under_limit = 0
    for key, pressures in recent.items():
        limits = patients[key].limits.high
        means = {name: Trend(days, None).recent_mean for name, days in pressures.items()}
        is_under = [mean < limits[name] for name, mean in means.items() if mean]
        if is_under:
            with_a_mean += 1
            under_limit += all(is_under)
    return Control(with_a_mean, under_limit, _share(under_limit, with_a_mean))


def _measuring(patients: dict[int, Patient], now: datetime) -> Measuring:
    by_today = defaultdict(list)
    for patient in patients.values():
        by_today[patient.local_day(now)].append(patient)
    counts: dict[int, DayCounts] = defaultdict(DayCounts)
    for today, group in by_today.items():
        counts |= count_days(group, today - timedelta(PERIOD_DAYS - 1), today)

    rows = []
    for key, patient in patients.items():
        days = counts[key]
        has_enough = days.measured - days.typed >= DAYS_NEEDED
        rows.append(MeasuredDays(patient, days.measured, has_enough, days.device, days.typed))
    enough = sum(row.has_enough for row in rows)
    rows.sort(key=lambda row: row.counted_days)
    return Measuring(DAYS_NEEDED, enough, _share(enough, len(rows)), rows)


def _time_to_review(flags: QuerySet[Flag]) -> list[TimeToReview]:
    # A steward's correction, or a death, closes a flag without reviewing it.
    closed_otherwise = Q(
        history__action=FlagEvent.Action.RESOLVED,
        outcome__in=[Flag.Outcome.CLEARED, Flag.Outcome.DATA_CORRECTED],
    )
    by_a_person = Q(history__action__in=_REVIEWS, history__by__isnull=False) & ~closed_otherwise
    annotated = flags.annotate(first_review=Min("history__at", filter=by_a_person))
    # "pk" is selected so that the query groups by flag, and two alike are not merged.
    rows = annotated.values_list("severity", "status", "raised_at", "first_review", "pk")
    hours, waiting = defaultdict(list), Counter[str]()
    for severity, status, raised_at, first_review, _ in rows:
        if first_review:
            hours[severity].append((first_review - raised_at) / timedelta(hours=1))
        elif status != Flag.Status.RESOLVED:
            waiting[severity] += 1
    times = []
    for severity in reversed(Flag.Severity.values):
        own = hours[severity]
        median, slowest = np.quantile(own, [0.5, 0.9]).round(1).tolist() if own else (None, None)
        times.append(TimeToReview(severity, len(own), waiting[severity], median, slowest))
    return times


def _outcomes(flags: QuerySet[Flag]) -> list[RuleOutcomes]:
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for kind, outcome, count in flags.values_list("kind", "outcome").annotate(Count("pk")):
        counts[kind][outcome] = count
    rules = []
    for kind in RULES:
        if kind in counts:
            outcomes = {name: counts[kind][name] for name in Flag.Outcome.values}
            # A flag that is still live has no outcome.
            rules.append(RuleOutcomes(kind, counts[kind].total(), counts[kind][""], outcomes))
    return rules


def _share(part: int, whole: int) -> float | None:
    return round(part / whole, 3) if whole else None
