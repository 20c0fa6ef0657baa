"""Apply some daily rules as soon as a reading arrives, without waiting for the nightly run.

Those are the rules with `watches`: weight gain, and two high readings in pregnancy. Like all rules
on arrival, they also run while monitoring is paused. Callers hold the patients' lock.
"""

from collections.abc import Mapping, Sequence
from datetime import date, datetime, timedelta

import numpy as np

from patients.flags.daily_check import DailyFlags, newest_daily_flags
from patients.flags.daily_inputs import single_readings, without_strays
from patients.flags.failures import FailedRules
from patients.flags.reading_copies import daily_means_of
from patients.measures import WEIGHT
from patients.models import Flag, Patient
from patients.rules import DAILY_RULES, judge_days
from patients.rules.evidence import EvidenceReading, moment_of, value_of
from patients.rules.rule import DailyRule, Finding, is_outside
from patients.rules.situation import Trend
from patients.rules.thresholds import WEEK_DAYS
from patients.rules.usual import DailyMeans

SAME_DAY_RULES = [rule for rule in DAILY_RULES.values() if rule.watches]
# Older readings are history, which is left to the night.
_RECENT = timedelta(days=14)


def flag_same_day(
    patients: Mapping[int, Patient], arrived: Mapping[int, Sequence[EvidenceReading]], now: datetime
) -> None:
    """Raise or worsen the flags that these new readings call for. This closes nothing."""
    suspects = {}
    for key, readings in arrived.items():
        for rule in SAME_DAY_RULES:
            ranges = rule.watched_ranges(patients[key].limits)
            watched = [each for each in readings if is_outside(each, ranges)]
            if watched:
                suspects[key, rule.kind] = watched
    daily_means = daily_means_of({key for key, _ in suspects})
    for (key, kind), readings in suspects.items():
        patient, rule = patients[key], DAILY_RULES[kind]
        if WEIGHT not in rule.measures or _may_have_gained(patient, readings, daily_means[key]):
            _judge(patient, rule, daily_means[key], now, may_close=False)


def rejudge_same_day(patients: Mapping[int, Patient], now: datetime) -> None:
    """Judge today's readings again, after limits changed or a reading was set aside.

    The last night cannot do it, because it neither sees those readings nor touches their flags.
    """
    theirs = Flag.objects.filter(patient__in=patients, kind__in=[r.kind for r in SAME_DAY_RULES])
    live = theirs.exclude(status=Flag.Status.RESOLVED).values_list(
        "patient", "kind", "evidence_day"
    )
    flagged_on = {(key, kind): day for key, kind, day in live}
    due = []
    for key, patient in patients.items():
        for rule in SAME_DAY_RULES:
            day = flagged_on.get((key, rule.kind))
            is_watched = rule.watched_ranges(patient.limits) and (patient.is_monitored or day)
            # A flag from today is judged even if its rule is now off, so that it can close.
            if is_watched or (day and day >= patient.local_day(now)):
                due.append((patient, rule))
    daily_means = daily_means_of({patient.pk for patient, _ in due})
    for patient, rule in due:
        _judge(patient, rule, daily_means[patient.pk], now, may_close=True)


def _may_have_gained(
    patient: Patient, readings: Sequence[EvidenceReading], daily_means: Mapping[str, DailyMeans]
) -> bool:
    """Return whether a weight is half the limit above any of the 8 weighings before it.

    This quick check saves the full rule's queries when a patient's weight is steady.
    """
    limits, series = patient.limits, daily_means.get(WEIGHT)
    if series is None:
        return False
    half_limit = min(filter(None, (limits.weight_gain_kg, limits.weight_gain_week_kg))) / 2
    for reading in readings:
        day = moment_of(reading).date()
        days = series.before(day)
        before = days[~np.isnan(days)][-WEEK_DAYS - 1 :]
        # A weighing that arrives late may be the start of a gain.
        is_late = (day - series.first_day).days < len(series.means) - 1
        if is_late or (len(before) and value_of(reading, WEIGHT) - before.min() > half_limit):
            return True
    return False


def _judge(
    patient: Patient,
    rule: DailyRule,
    daily_means: Mapping[str, DailyMeans],
    now: datetime,
    *,
    may_close: bool,
) -> None:
    """Judge one rule up to the last day on which its measures were taken."""
    series = {name: daily_means[name] for name in rule.measures if name in daily_means}
    newest = newest_daily_flags([patient.pk])[patient.pk]
    flag = newest.get(rule.kind)
    days = [_last_day(each) for each in series.values()]
    if flag and flag.is_live:
        days.append(flag.evidence_day)
    if not days or max(days) < patient.local_day(now - _RECENT):
        return

    as_of, alone = max(days), {patient.pk: patient}
    trends = {
        name: Trend(each.before(as_of + timedelta(1), Trend.DAYS), _last_day(each))
        for name, each in series.items()
    }
    own_trends = without_strays(alone, {patient.pk: trends}, as_of, FailedRules())[patient.pk]
    flags = DailyFlags(as_of, now)
    readings = single_readings(alone, as_of)[patient.pk]
    situation = flags.situation(patient, newest, own_trends, readings)
    verdict = judge_days(situation, kinds=[rule.kind])[rule.kind]
    if isinstance(verdict, Finding) or may_close:
        flags.apply(patient, situation, verdict, flag)
    if isinstance(verdict, Finding):
        flags.close_those_covered_by(rule.kind, newest)
    flags.save()


def _last_day(series: DailyMeans) -> date:
    return series.first_day + timedelta(len(series.means) - 1)
