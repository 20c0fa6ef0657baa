"""Applying the rules on daily means to stored flags. Callers hold the patients' lock."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date, datetime, timedelta

from django.db.models import Max, QuerySet

from patients.flags.lifecycle import clear_flag, raise_flags, update_flag
from patients.models import Flag, Patient, Reading
from patients.rules import DAILY_RULES, judge_days
from patients.rules.rule import Clear, Finding, Verdict
from patients.rules.situation import Situation, Trend


def flag_trends(
    patients: Mapping[int, Patient],
    trends: Mapping[int, Mapping[str, Trend]],
    *,
    as_of: date,
    now: datetime,
) -> None:
    theirs = Flag.objects.filter(patient__in=patients, kind__in=DAILY_RULES)
    last_of_kind = theirs.values("patient", "kind").annotate(last=Max("pk")).values("last")
    newest: dict[int, dict[str, Flag]] = defaultdict(dict)
    for flag in Flag.objects.filter(pk__in=last_of_kind):
        newest[flag.patient_id][flag.kind] = flag

    new = []
    for pk, patient in patients.items():
        live = {kind: flag for kind, flag in newest[pk].items() if flag.is_live}
        # A flag whose readings were changed must earn its place again, with no hold.
        held = {kind: flag for kind, flag in live.items() if not flag.evidence.get("doubted")}
        for kind, said in _judge(patient, trends.get(pk, {}), as_of, held).items():
            verdict = said or (None if kind in held else Clear("Its readings were changed."))
            if isinstance(verdict, Clear) and kind in live:
                clear_flag(live[kind], why=verdict.why, now=now)
            elif isinstance(verdict, Finding) and kind in live:
                update_flag(live[kind], verdict, margin=DAILY_RULES[kind].worse_by, now=now)
            elif isinstance(verdict, Finding) and not _was_dealt_with(
                verdict, newest[pk].get(kind)
            ):
                new.append((patient, verdict))
    raise_flags(new, now=now)


def clear_trend_flags(patient: Patient, *, now: datetime) -> None:
    for flag in _live(patient):
        clear_flag(flag, why=f"Monitoring is {patient.monitoring}.", now=now)


def doubt_trend_flags(patient: Patient, changed: Sequence[Reading]) -> None:
    """Mark the flags that rest on one of these readings."""
    for flag in _live(patient):
        rule = DAILY_RULES[flag.kind]
        own = (each for each in changed if any(getattr(each, name) for name in rule.measures))
        ages = ((flag.evidence_day - patient.local_day(each.measured_at)).days for each in own)
        if any(0 <= age < rule.looks_back_days for age in ages):
            Flag.objects.filter(pk=flag.pk).update(evidence=flag.evidence | {"doubted": True})


def _live(patient: Patient) -> QuerySet[Flag]:
    return patient.flags.filter(kind__in=DAILY_RULES).exclude(status=Flag.Status.RESOLVED)


def _judge(
    patient: Patient, trends: Mapping[str, Trend], as_of: date, live: Mapping[str, Flag]
) -> Mapping[str, Verdict]:
    if not patient.is_monitored:
        return dict.fromkeys(DAILY_RULES, Clear(f"Monitoring is {patient.monitoring}."))
    resumed = patient.resumed_at and patient.local_day(patient.resumed_at)
    enrolled = patient.local_day(patient.enrolled_at)
    evidence = {kind: flag.evidence for kind, flag in live.items()}
    return judge_days(Situation(trends, patient.limits, as_of, live, evidence, enrolled, resumed))


def _was_dealt_with(finding: Finding, resolved: Flag | None) -> bool:
    if resolved is None or resolved.outcome == Flag.Outcome.CLEARED:
        return False
    rule = DAILY_RULES[finding.kind]
    is_recent = finding.evidence_day < resolved.evidence_day + timedelta(rule.stays_resolved_days)
    return is_recent and not finding.is_worse_than(resolved.reviewed_excess, margin=rule.worse_by)
