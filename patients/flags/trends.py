"""Applying the trend rules to stored flags. Callers hold the patients' lock."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date, datetime, timedelta

from django.db.models import Q

from patients.flags.lifecycle import Finding, clear_flag, raise_flag, update_flag
from patients.flags.trend_rules import WEEK_DAYS, Clear, Trends, judge_trends
from patients.models import Flag, Patient

# A mean moves a little every night. It undoes a review only by moving more than this.
WORSE_BY_MMHG = 5


def flag_trends(
    patients: Mapping[int, Patient], trends: Mapping[int, Trends], *, as_of: date, now: datetime
) -> None:
    # What a person resolved stays resolved until the week behind it has been replaced.
    lately_resolved = Q(evidence_day__gt=as_of - timedelta(WEEK_DAYS)) & ~Q(
        outcome=Flag.Outcome.CLEARED
    )
    newest: dict[int, dict[str, Flag]] = defaultdict(dict)
    for each in Flag.objects.filter(
        ~Q(status=Flag.Status.RESOLVED) | lately_resolved, patient__in=patients
    ).order_by("pk"):
        newest[each.patient_id][each.kind] = each

    for patient in patients.values():
        flags = newest[patient.pk]
        live = {kind for kind, flag in flags.items() if flag.is_live}
        verdicts = judge_trends(trends.get(patient.pk, {}), patient.limits, as_of=as_of, live=live)
        for kind, verdict in verdicts.items():
            if isinstance(verdict, Clear) and kind in live:
                clear_flag(flags[kind], why=verdict.why, now=now)
            elif isinstance(verdict, Finding) and kind in live:
                update_flag(flags[kind], verdict, margin=WORSE_BY_MMHG, now=now)
            elif isinstance(verdict, Finding) and (
                kind not in flags
                or verdict.is_worse_than(flags[kind].reviewed_excess, margin=WORSE_BY_MMHG)
            ):
                raise_flag(patient, verdict, now=now)
