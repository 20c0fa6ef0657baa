"""How a user's care teams are doing: control, measuring, time to review, and outcomes by rule."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np
from django.contrib.auth.models import User
from django.db.models import Count, Min, Q, QuerySet

from patients.arrays import Floats
from patients.measures import PRESSURES
from patients.models import DailySeries, Flag, FlagEvent, Patient
from patients.rules import RULES
from patients.rules.situation import Trend

# Remote monitoring is commonly paid for from 16 measured days in 30.
PERIOD_DAYS, DAYS_NEEDED = 30, 16
_REVIEWS = (FlagEvent.Action.ACKNOWLEDGED, FlagEvent.Action.SNOOZED, FlagEvent.Action.RESOLVED)


@dataclass(frozen=True)
class Control:
    with_a_mean: int
    """Patients who measured enough for the mean that `sustained_high` uses."""
    under_limit: int
    share: float | None


@dataclass(frozen=True)
class MeasuredDays:
    patient: Patient
    days: int
    has_enough: bool


@dataclass(frozen=True)
class Measuring:
    """Days with a reading of any kind, in the 30 up to each patient's today."""

    days_needed: int
    with_enough: int
    share: float | None
    patients: list[MeasuredDays]
    """The fewest days first."""


@dataclass(frozen=True)
class TimeToReview:
    """From raising a flag to the first acknowledgement, snooze or resolution by a person."""

    severity: str
    reviewed: int
    still_waiting: int
    median_hours: float | None
    slowest_tenth_hours: float | None


@dataclass(frozen=True)
class RuleOutcomes:
    kind: str
    raised: int
    live: int
    outcomes: dict[str, int]


@dataclass(frozen=True)
class Programme:
    patients: int
    """Those whose monitoring is active. `control` and `measuring` count only these."""
    control: Control
    measuring: Measuring
    days: int
    """The rest is of the flags raised in this many days."""
    time_to_review: list[TimeToReview]
    rules: list[RuleOutcomes]


def programme(user: User, *, now: datetime, team: str | None = None, days: int = 30) -> Programme:
    everyone = Patient.objects.visible_to(user).filter(Q(team__name=team) if team else Q())
    active = everyone.filter(monitoring=Patient.Monitoring.ACTIVE)
    patients = active.prefetch_related("care_plan").order_by("identifier").in_bulk()
    months: dict[int, dict[str, Floats]] = defaultdict(dict)
    for series in DailySeries.objects.filter(patient__in=active).iterator(500):
        if (patient := patients.get(series.patient_id)) and series.is_readable:
            months[patient.pk][series.measure] = _month(series, patient.local_day(now))
    flags = Flag.objects.filter(patient__in=everyone, raised_at__gte=now - timedelta(days))
    return Programme(
        len(patients),
        _control(patients, months),
        _measuring(patients, months),
        days,
        _time_to_review(flags),
        _outcomes(flags),
    )


def _month(series: DailySeries, today: date) -> Floats:
    places = (today - series.first_day).days + np.arange(1 - PERIOD_DAYS, 1)
    known, month = (places >= 0) & (places < len(series.means)), np.full(PERIOD_DAYS, np.nan)
    month[known] = series.means[places[known]]
    return month


def _control(patients: dict[int, Patient], months: dict[int, dict[str, Floats]]) -> Control:
    under = []
    for key, month in months.items():
        means = {name: Trend(month[name], None).recent_mean for name in PRESSURES if name in month}
        limits = patients[key].limits.high
        if verdicts := [mean < limits[name] for name, mean in means.items() if mean]:
            under.append(all(verdicts))
    return Control(len(under), sum(under), _share(sum(under), len(under)))


def _measuring(patients: dict[int, Patient], months: dict[int, dict[str, Floats]]) -> Measuring:
    rows = []
    for key, patient in patients.items():
        days = int(np.isfinite([*months.get(key, {}).values()]).any(axis=0).sum())
        rows.append(MeasuredDays(patient, days, days >= DAYS_NEEDED))
    enough = sum(row.has_enough for row in rows)
    rows.sort(key=lambda row: row.days)
    return Measuring(DAYS_NEEDED, enough, _share(enough, len(rows)), rows)


def _time_to_review(flags: QuerySet[Flag]) -> list[TimeToReview]:
    # A steward's correction, or a death, closes a flag without reviewing it.
    closed_otherwise = Q(
        history__action=FlagEvent.Action.RESOLVED,
        outcome__in=[Flag.Outcome.CLEARED, Flag.Outcome.DATA_CORRECTED],
    )
    by_a_person = Q(history__action__in=_REVIEWS, history__by__isnull=False) & ~closed_otherwise
    firsts = flags.annotate(first=Min("history__at", filter=by_a_person))
    hours, waiting = defaultdict(list), Counter[str]()
    for severity, status, raised_at, first, _ in firsts.values_list(
        "severity", "status", "raised_at", "first", "pk"
    ):
        if first:
            hours[severity].append((first - raised_at) / timedelta(hours=1))
        else:
            waiting[severity] += status != Flag.Status.RESOLVED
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
    return [
        RuleOutcomes(kind, own.total(), own[""], {name: own[name] for name in Flag.Outcome.values})
        for kind in RULES
        if (own := counts.get(kind))
    ]


def _share(part: int, whole: int) -> float | None:
    return round(part / whole, 3) if whole else None
