"""Applying the rules on daily means to stored flags. Callers hold the patients' lock."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date, datetime, timedelta

from django.db.models import Max, QuerySet

from patients.flags.habit_rules import GAIN_DAYS, GAIN_SOUGHT_DAYS, judge_silence, judge_weight_gain
from patients.flags.lifecycle import Finding, clear_flag, raise_flags, update_flag
from patients.flags.pressure_rules import judge_pressure
from patients.flags.situation import Clear, Situation, Trend, Verdict
from patients.flags.thresholds import WEEK_DAYS
from patients.models import Flag, Patient, Reading

TREND_KINDS = (
    *(Flag.Kind.SUSTAINED_HIGH, Flag.Kind.PREDICTED_HIGH, Flag.Kind.PREDICTED_LOW),
    *(Flag.Kind.RISING, Flag.Kind.WEIGHT_GAIN, Flag.Kind.SILENT),
)
# A mean moves a little every night. It undoes a review only by moving more than this.
WORSE_BY_MMHG, WORSE_BY_KG = 5, 0.5
# What a person resolved stays resolved until the days behind it have been replaced.
_EVIDENCE_DAYS = {Flag.Kind.WEIGHT_GAIN: GAIN_SOUGHT_DAYS, Flag.Kind.SILENT: 1}


def flag_trends(
    patients: Mapping[int, Patient],
    trends: Mapping[int, Mapping[str, Trend]],
    *,
    as_of: date,
    now: datetime,
) -> None:
    theirs = Flag.objects.filter(patient__in=patients, kind__in=TREND_KINDS)
    last_of_kind = theirs.values("patient", "kind").annotate(last=Max("pk")).values("last")
    newest: dict[int, dict[str, Flag]] = defaultdict(dict)
    for flag in Flag.objects.filter(pk__in=last_of_kind):
        newest[flag.patient_id][flag.kind] = flag

    new = []
    for pk, patient in patients.items():
        live = {kind: flag for kind, flag in newest[pk].items() if flag.is_live}
        # A flag whose readings were changed must earn its place again, with no hold.
        held = {kind: flag for kind, flag in live.items() if not flag.evidence.get("doubted")}
        situation = Situation(trends.get(pk, {}), patient.limits, as_of, held)
        for kind, said in _judge(patient, situation, held).items():
            verdict = said or (None if kind in held else Clear("Its readings were changed."))
            if isinstance(verdict, Clear) and kind in live:
                clear_flag(live[kind], why=verdict.why, now=now)
            elif isinstance(verdict, Finding) and kind in live:
                update_flag(live[kind], verdict, margin=_margin(kind), now=now)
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
    for flag in _live(patient).exclude(kind=Flag.Kind.SILENT):
        is_weight = flag.kind == Flag.Kind.WEIGHT_GAIN
        its_own = [r for r in changed if (r.weight_kg if is_weight else r.systolic or r.diastolic)]
        ages = ((flag.evidence_day - patient.local_day(each.measured_at)).days for each in its_own)
        if any(0 <= age < (GAIN_DAYS + 1 if is_weight else WEEK_DAYS) for age in ages):
            Flag.objects.filter(pk=flag.pk).update(evidence=flag.evidence | {"doubted": True})


def _live(patient: Patient) -> QuerySet[Flag]:
    return patient.flags.filter(kind__in=TREND_KINDS).exclude(status=Flag.Status.RESOLVED)


def _judge(
    patient: Patient, situation: Situation, live: Mapping[str, Flag]
) -> Mapping[Flag.Kind, Verdict]:
    if not patient.is_monitored:
        return dict.fromkeys(TREND_KINDS, Clear(f"Monitoring is {patient.monitoring}."))
    resumed = patient.resumed_at and patient.local_day(patient.resumed_at)
    enrolled = patient.local_day(patient.enrolled_at)
    return judge_pressure(situation) | {
        Flag.Kind.WEIGHT_GAIN: judge_weight_gain(situation, live.get(Flag.Kind.WEIGHT_GAIN)),
        Flag.Kind.SILENT: judge_silence(situation, enrolled=enrolled, resumed=resumed),
    }


def _was_dealt_with(finding: Finding, resolved: Flag | None) -> bool:
    if resolved is None or resolved.outcome == Flag.Outcome.CLEARED:
        return False
    replaced_on = resolved.evidence_day + timedelta(_EVIDENCE_DAYS.get(finding.kind, WEEK_DAYS))
    return finding.evidence_day < replaced_on and not finding.is_worse_than(
        resolved.reviewed_excess, margin=_margin(finding.kind)
    )


def _margin(kind: str) -> float:
    return WORSE_BY_KG if kind == Flag.Kind.WEIGHT_GAIN else WORSE_BY_MMHG
