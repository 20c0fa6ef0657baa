"""Apply the rules on daily means to stored flags. Callers hold the patients' lock.

The nightly run calls `flag_trends`, which gathers each patient's inputs, asks the rules for their
verdicts, and has `DailyFlags` raise, update or close the flags. A "live" flag is one that is not
resolved. A "doubted" one rests on a reading that has since changed, so it stays only if its rule
would raise it afresh. A patient's "key" is their primary key.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from functools import partial
from typing import Any

from django.db.models import F, Max, Q, QuerySet
from django.db.models.functions import Coalesce

from patients.db import backlog
from patients.flags.daily_inputs import single_readings, without_strays
from patients.flags.failures import FailedRules
from patients.flags.lifecycle import (
    cease_to_be_new,
    change_flag,
    change_flags,
    clear_flag,
    raise_flags,
    update_flag,
)
from patients.flags.review import OUTCOMES
from patients.limits import Limits
from patients.models import Flag, Patient, Reading
from patients.rules import COVERED, DAILY_RULES, judge_days
from patients.rules.calm import calm_measures
from patients.rules.evidence import EvidenceReading
from patients.rules.rule import SEVERITIES, Clear, Finding, Verdict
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
    """Judge the night of `as_of`, and return the rules that failed. Both mappings are by key."""
    theirs = Flag.objects.filter(patient__in=patients)
    _end_snoozes_and_newness(theirs, as_of, now)
    newest = newest_daily_flags(patients)
    due_for_follow_up = _take_due_follow_ups(theirs, as_of)
    failed = FailedRules()
    limits = {key: patient.limits for key, patient in patients.items()}
    calm = calm_measures(trends, limits)
    high = {
        key for key, own in limits.items() if _has_high_mean(own, trends.get(key, {}), calm[key])
    }
    readings = single_readings(patients, as_of, known_to_be_high=high)
    trends = without_strays(patients, trends, as_of, failed)

    changes = DailyFlags(as_of, now)
    for key, patient in patients.items():
        flags = newest[key]
        situation = changes.situation(patient, flags, trends.get(key, {}), readings[key])
        # A flag that was raised on arrival may rest on readings that this night cannot see.
        newer = {kind for kind, flag in flags.items() if flag.is_live and flag.evidence_day > as_of}
        on_error = partial(failed.add, key)
        verdicts: dict[str, Verdict] = {}
        if patient.is_monitored:
            kinds = DAILY_RULES.keys() - newer if newer else None
            verdicts = judge_days(situation, on_error, kinds=kinds, calm=calm[key])
        else:
            live = {kind for kind, flag in flags.items() if flag.is_live} - newer
            # The rules that run on arrival go on during a pause, and so do their flags.
            going_on = {kind for kind in live if DAILY_RULES[kind].watched_ranges(patient.limits)}
            verdicts |= dict.fromkeys(
                live - going_on, Clear(f"Monitoring is {patient.monitoring}.")
            )
            verdicts |= judge_days(situation, on_error, kinds=going_on)
        for kind, verdict in verdicts.items():
            if kind in flags or isinstance(verdict, Finding):
                with failed.catching(key, kind):
                    is_due = key in due_for_follow_up
                    changes.apply(patient, situation, verdict, flags.get(kind), is_due=is_due)
    changes.save()
    return failed


def newest_daily_flags(patients: Collection[int]) -> dict[int, dict[str, Flag]]:
    """Return, by patient and kind, the live daily flag or else the last one that was closed."""
    # After two records were merged, the live flag may be older than a resolved one.
    newest_live = Max("pk", filter=~Q(status=Flag.Status.RESOLVED))
    theirs = Flag.objects.filter(patient__in=patients, kind__in=DAILY_RULES)
    last_of_kind = theirs.values("patient", "kind").annotate(last=Coalesce(newest_live, Max("pk")))
    newest: dict[int, dict[str, Flag]] = defaultdict(dict)
    for flag in Flag.objects.filter(pk__in=last_of_kind.values("last")):
        newest[flag.patient_id][flag.kind] = flag
    return newest


def _has_high_mean(limits: Limits, trends: Mapping[str, Trend], calm: Collection[str]) -> bool:
    """Return whether a measured mean is at its limit, so that `sustained_high` will see it."""
    return any(
        (trends[name].recent_mean or 0) >= limit
        for name, limit in limits.high.items()
        if name in trends and name not in calm
    )


class DailyFlags:
    """DailyFlags turns the verdicts on one day into changes to flags. `save` completes them."""

    def __init__(self, as_of: date, now: datetime) -> None:
        self._as_of, self._now = as_of, now
        # Most findings raise a flag or only restate one. Those are stored in bulk.
        self._raised: list[tuple[Patient, Finding]] = []
        self._restated: list[tuple[Flag, Mapping[str, Any]]] = []

    def situation(
        self,
        patient: Patient,
        newest: Mapping[str, Flag],
        trends: Mapping[str, Trend],
        readings: Sequence[EvidenceReading],
    ) -> Situation:
        """Return what the rules are to know of a patient, whose `newest` flags are by kind."""
        live, resolved = {}, {}
        for kind, flag in newest.items():
            if flag.is_live and not flag.daily_evidence.get("doubted"):
                live[kind] = flag.daily_evidence
            elif flag.outcome in OUTCOMES:
                resolved[kind] = {**flag.daily_evidence, "day": flag.evidence_day}
        return Situation(
            trends,
            patient.limits,
            self._as_of,
            live=live,
            evidence=live,
            enrolled=patient.local_day(patient.enrolled_at),
            resumed=patient.local_day(patient.resumed_at) if patient.resumed_at else None,
            resolved=resolved,
            readings=readings,
        )

    def apply(
        self,
        patient: Patient,
        situation: Situation,
        verdict: Verdict,
        flag: Flag | None,
        *,
        is_due: bool = False,
    ) -> None:
        """Act on a rule's verdict. `flag` is the newest of its kind, which may be closed.

        `is_due` says that a treated pressure is to be looked at again today.
        """
        if not isinstance(verdict, Finding):
            if flag and flag.is_live:
                self._close(flag, verdict)
            return
        finding = _dated(verdict, patient, situation)
        is_due = is_due and DAILY_RULES[finding.kind].is_followed_up
        if is_due:
            finding = replace(finding, reason=f"Follow-up after treatment. {finding.reason}")
        if flag and flag.is_live:
            self._update(patient, flag, finding, is_due)
        elif is_due or not _was_dealt_with(patient, finding, flag):
            self._raised.append((patient, finding))

    def close_those_covered_by(self, kind: str, newest: Mapping[str, Flag]) -> None:
        """Close the live flags that a flag of this kind makes redundant."""
        for flag in newest.values():
            if flag.is_live and kind in DAILY_RULES[flag.kind].covered_by:
                self._close(flag, COVERED)

    def save(self) -> None:
        change_flags(self._restated)
        raise_flags(self._raised, now=self._now, night=self._as_of)

    def _update(self, patient: Patient, flag: Flag, finding: Finding, is_due: bool) -> None:
        """Update a live flag, and reopen it if it is worse or its follow-up is due."""
        # The clinician who snoozed the flag has overruled the follow-up date.
        returns = is_due and flag.status_at(self._now) != Flag.Status.SNOOZED
        reviewed = flag.reviewed_excess or flag.excess
        reopen = returns or DAILY_RULES[flag.kind].is_worse(finding, reviewed, patient.limits)
        if reopen or finding.severity != flag.severity:
            # The rule has said whether it is worse, so no margin applies.
            update_flag(
                flag, finding, margin=math.inf, now=self._now, reopen=reopen, night=self._as_of
            )
        else:
            self._restated.append((flag, finding.as_fields(is_new=flag.is_new)))

    def _close(self, flag: Flag, verdict: Clear | None) -> None:
        """Close a live flag on a Clear. With no verdict, close it only if it is doubted."""
        if verdict is None:
            if flag.daily_evidence.get("doubted"):
                clear_flag(flag, why="Its readings were changed.", now=self._now)
            return
        # Keep a snoozed flag through a gap in the readings. If it were closed, the next reading
        # would raise it again without its snooze.
        is_snoozed = flag.status_at(self._now) == Flag.Status.SNOOZED
        if not (verdict.for_want_of_data and is_snoozed):
            clear_flag(flag, why=verdict.why, now=self._now)


def clear_trend_flags(patient: Patient, *, now: datetime) -> None:
    """Close a patient's daily flags, because their monitoring has stopped."""
    for flag in _live(patient):
        clear_flag(flag, why=f"Monitoring is {patient.monitoring}.", now=now)


def doubt_trend_flags(patient: Patient, changed: Sequence[Reading]) -> None:
    """Mark the flags that rest on one of these readings. Their rules must raise them afresh."""
    for flag in _live(patient):
        measures = DAILY_RULES[flag.kind].measures
        own = (each for each in changed if any(getattr(each, name) for name in measures))
        changed_days = {str(patient.local_day(each.measured_at)) for each in own}
        last_week = [str(flag.evidence_day - timedelta(age)) for age in range(WEEK_DAYS)]
        if changed_days.intersection(flag.daily_evidence.get("rests_on", last_week)):
            change_flag(flag, {"evidence": {**flag.daily_evidence, "doubted": True}})


def _live(patient: Patient) -> QuerySet[Flag]:
    return patient.flags.filter(kind__in=DAILY_RULES).exclude(status=Flag.Status.RESOLVED)


def _end_snoozes_and_newness(flags: QuerySet[Flag], as_of: date, now: datetime) -> None:
    """Reopen the flags whose snooze is over, and clear `is_new` on those that are no longer new.

    A daily flag is new until the night after someone was shown it, and for a week at most.
    """
    snoozed = flags.filter(kind__in=DAILY_RULES, status=Flag.Status.SNOOZED)
    for flag in snoozed.filter(snoozed_until__lte=now):
        change_flag(flag, {"status": Flag.Status.OPEN, "snoozed_until": None, "news_on": as_of})
    new = flags.filter(
        kind__in=DAILY_RULES, status=Flag.Status.OPEN, is_new=True, news_on__lt=as_of
    )
    week_old = new.filter(news_on__lte=as_of - timedelta(WEEK_DAYS))
    # Store the queued records of who was shown which flag, since the next query reads them.
    backlog.catch_up()
    for no_longer_new in (new.filter(sightings__revision=F("revision")), week_old):
        cease_to_be_new(no_longer_new)


def _take_due_follow_ups(flags: QuerySet[Flag], as_of: date) -> set[int]:
    """Mark the follow-ups due by the next morning as done, and return their patients' keys."""
    due = list(flags.filter(awaits_follow_up=True, follow_up_on__lte=as_of + timedelta(1)))
    for flag in due:
        change_flag(flag, {"awaits_follow_up": False})
    return {flag.patient_id for flag in due}


def _dated(finding: Finding, patient: Patient, situation: Situation) -> Finding:
    """Return the finding with the time of its newest evidence, and a label for its week's mean."""
    trends = situation.of(DAILY_RULES[finding.kind].measures)
    last = max(filter(None, (each.last_measured for each in trends.values())), default=None)
    evidence = dict(finding.evidence)
    for name in trends:
        if "week_mean" in evidence.get(name, {}):
            label = days_to(WEEK_DAYS, situation.as_of)
            evidence[name] = evidence[name] | {"week_mean_label": label}
    return replace(finding, evidence=evidence, evidence_at=patient.start_of(last) if last else None)


def _was_dealt_with(patient: Patient, finding: Finding, closed: Flag | None) -> bool:
    """Return whether a person resolved this finding, and it is neither worse nor on new days."""
    rule = DAILY_RULES[finding.kind]
    if closed is None or closed.outcome not in OUTCOMES:
        return False
    # A night that is run again must not bring back what was resolved on a later day's readings.
    if finding.evidence_day < closed.evidence_day and rule.watches:
        return True
    is_graver = SEVERITIES.index(finding.severity) > SEVERITIES.index(closed.severity)
    if is_graver or rule.is_worse(finding, closed.reviewed_excess, patient.limits):
        return False
    if closed.follow_up_on:
        return closed.awaits_follow_up
    is_recent = finding.evidence_day < closed.evidence_day + timedelta(rule.stays_resolved_days)
    # It also stays resolved for as long as nothing new has been measured.
    return is_recent or bool(finding.evidence_at and finding.evidence_at == closed.evidence_at)
