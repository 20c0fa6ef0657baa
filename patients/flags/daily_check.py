"""Applying the rules on daily means to stored flags. Callers hold the patients' lock."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from functools import partial

from django.db.models import F, Max, Q, QuerySet
from django.db.models.functions import Coalesce

from patients.db import backlog
from patients.flags.daily_inputs import single_readings, without_strays
from patients.flags.failures import FailedRules
from patients.flags.lifecycle import (
    cease_to_be_new,
    change_flag,
    clear_flag,
    raise_flags,
    update_flag,
)
from patients.flags.review import OUTCOMES
from patients.models import Flag, Patient, Reading
from patients.rules import DAILY_RULES, judge_days
from patients.rules.evidence import EvidenceReading
from patients.rules.rule import Clear, Finding, Verdict
from patients.rules.situation import Situation, Trend
from patients.rules.thresholds import WEEK_DAYS
from patients.rules.wording import days_to


def flag_trends(
    patients: Mapping[int, Patient],
    trends: Mapping[int, Mapping[str, Trend]],
    *,
    as_of: date,
    now: datetime,
) -> FailedRules:
    theirs = Flag.objects.filter(patient__in=patients)
    _settle(theirs, as_of, now)
    # After two records were merged, the live flag may be older than a resolved one.
    newest_live = Max("pk", filter=~Q(status=Flag.Status.RESOLVED))
    of_a_kind = theirs.filter(kind__in=DAILY_RULES).values("patient", "kind")
    last_of_kind = of_a_kind.annotate(last=Coalesce(newest_live, Max("pk")))
    newest: dict[int, dict[str, Flag]] = defaultdict(dict)
    for last in Flag.objects.filter(pk__in=last_of_kind.values("last")):
        newest[last.patient_id][last.kind] = last
    due = _take_due_follow_ups(theirs, as_of)
    failed = FailedRules()
    readings = single_readings(patients, as_of)
    trends = without_strays(patients, trends, as_of, failed)

    raised = []
    for key, patient in patients.items():
        flags = newest[key]
        situation = _situation(patient, flags, trends.get(key, {}), readings[key], as_of)
        verdicts: Mapping[str, Verdict]
        if patient.is_monitored:
            verdicts = judge_days(situation, partial(failed.add, key))
        else:
            verdicts = dict.fromkeys(DAILY_RULES, Clear(f"Monitoring is {patient.monitoring}."))
        for kind, verdict in verdicts.items():
            flag = flags.get(kind)
            if isinstance(verdict, Finding):
                with failed.catching(key, kind):
                    finding = _dated(verdict, patient, situation)
                    if new := _follow(finding, flag, is_due=key in due, as_of=as_of, now=now):
                        raised.append((patient, new))
            elif flag and flag.is_live:
                _close(flag, verdict, now)
    raise_flags(raised, now=now, night=as_of)
    return failed


def _follow(
    finding: Finding, flag: Flag | None, *, is_due: bool, as_of: date, now: datetime
) -> Finding | None:
    """Bring a live flag up to date, or return the finding if it is to raise a new one."""
    rule = DAILY_RULES[finding.kind]
    if is_due := is_due and rule.is_followed_up:
        finding = replace(finding, reason=f"Follow-up after treatment. {finding.reason}")
    if flag and flag.is_live:
        # A snooze is a later word than the follow-up date.
        reopen = is_due and flag.status_at(now) != Flag.Status.SNOOZED
        update_flag(flag, finding, margin=rule.worse_by, now=now, reopen=reopen, night=as_of)
        return None
    return finding if is_due or not _was_dealt_with(finding, flag) else None


def clear_trend_flags(patient: Patient, *, now: datetime) -> None:
    for flag in _live(patient):
        clear_flag(flag, why=f"Monitoring is {patient.monitoring}.", now=now)


def doubt_trend_flags(patient: Patient, changed: Sequence[Reading]) -> None:
    """Mark the flags that rest on one of these readings. They must then earn their place again."""
    for flag in _live(patient):
        measures = DAILY_RULES[flag.kind].measures
        own = (each for each in changed if any(getattr(each, name) for name in measures))
        week = (str(flag.evidence_day - timedelta(age)) for age in range(WEEK_DAYS))
        days = {str(patient.local_day(each.measured_at)) for each in own}
        if days.intersection(flag.daily_evidence.get("rests_on", week)):
            change_flag(flag, {"evidence": flag.evidence | {"doubted": True}})


def _live(patient: Patient) -> QuerySet[Flag]:
    return patient.flags.filter(kind__in=DAILY_RULES).exclude(status=Flag.Status.RESOLVED)


def _settle(flags: QuerySet[Flag], as_of: date, now: datetime) -> None:
    """A daily flag is news until the night after someone was shown it, and for a week at most."""
    snoozed = flags.filter(kind__in=DAILY_RULES, status=Flag.Status.SNOOZED)
    for flag in snoozed.filter(snoozed_until__lte=now):
        change_flag(flag, {"status": Flag.Status.OPEN, "snoozed_until": None, "news_on": as_of})
    new = flags.filter(
        kind__in=DAILY_RULES, status=Flag.Status.OPEN, is_new=True, news_on__lt=as_of
    )
    old = new.filter(news_on__lte=as_of - timedelta(WEEK_DAYS))
    backlog.catch_up()
    for settled in (new.filter(sightings__revision=F("revision")), old):
        cease_to_be_new(settled)


def _take_due_follow_ups(flags: QuerySet[Flag], as_of: date) -> set[int]:
    """Return the keys of the patients whose treatment is to be looked at after this night."""
    due = list(flags.filter(awaits_follow_up=True, follow_up_on__lte=as_of + timedelta(1)))
    for flag in due:
        change_flag(flag, {"awaits_follow_up": False})
    return {flag.patient_id for flag in due}


def _situation(
    patient: Patient,
    newest: Mapping[str, Flag],
    trends: Mapping[str, Trend],
    readings: Sequence[EvidenceReading],
    as_of: date,
) -> Situation:
    held = {k: f.evidence for k, f in newest.items() if f.is_live and not f.evidence.get("doubted")}
    resolved = {
        kind: flag.evidence | {"day": flag.evidence_day}
        for kind, flag in newest.items()
        if flag.outcome in OUTCOMES
    }
    resumed = patient.resumed_at and patient.local_day(patient.resumed_at)
    enrolled = patient.local_day(patient.enrolled_at)
    return Situation(
        trends, patient.limits, as_of, held, held, enrolled, resumed, resolved, readings
    )


def _dated(finding: Finding, patient: Patient, situation: Situation) -> Finding:
    trends = situation.of(DAILY_RULES[finding.kind].measures).values()
    last = max(filter(None, (each.last_measured for each in trends)), default=None)
    label = {"week_mean_label": days_to(WEEK_DAYS, situation.as_of)}
    evidence = {
        name: facts | label if isinstance(facts, dict) and "week_mean" in facts else facts
        for name, facts in finding.evidence.items()
    }
    return replace(finding, evidence=evidence, evidence_at=patient.start_of(last) if last else None)


def _close(flag: Flag, verdict: Verdict, now: datetime) -> None:
    is_doubted, is_snoozed = (
        flag.daily_evidence.get("doubted"),
        flag.status_at(now) == Flag.Status.SNOOZED,
    )
    if isinstance(verdict, Clear):
        # Closed, it would come back unsnoozed with the first reading after the gap.
        if not (verdict.for_want_of_data and is_snoozed):
            clear_flag(flag, why=verdict.why, now=now)
    elif is_doubted:
        clear_flag(flag, why="Its readings were changed.", now=now)


def _was_dealt_with(finding: Finding, resolved: Flag | None) -> bool:
    """What a person resolved stays resolved until it is worse, or rests on new days."""
    rule = DAILY_RULES[finding.kind]
    if resolved is None or resolved.outcome not in OUTCOMES:
        return False
    if finding.is_worse_than(resolved.reviewed_excess, margin=rule.worse_by):
        return False
    if resolved.follow_up_on:
        return resolved.awaits_follow_up
    is_recent = finding.evidence_day < resolved.evidence_day + timedelta(rule.stays_resolved_days)
    return is_recent or bool(finding.evidence_at and finding.evidence_at == resolved.evidence_at)
