"""What rules do to flags: raise, update and clear them. Callers hold the patient's lock."""

from collections.abc import Sequence
from datetime import datetime

from django.contrib.auth.models import User

from patients.flags import outbox
from patients.models import Flag, FlagEvent, Patient
from patients.rules.rule import Finding


def raise_flags(findings: Sequence[tuple[Patient, Finding]], *, now: datetime) -> None:
    flags = Flag.objects.bulk_create(
        Flag(patient=patient, raised_at=now, **finding.as_fields()) for patient, finding in findings
    )
    FlagEvent.objects.bulk_create(
        FlagEvent(flag=flag, at=now, action=FlagEvent.Action.RAISED, note=flag.reason)
        for flag in flags
    )
    outbox.enqueue(flags, FlagEvent.Action.RAISED, now=now)


def update_flag(
    flag: Flag, finding: Finding, *, margin: float, now: datetime, reopen: bool = False
) -> None:
    """Bring a live flag up to date. Its review stands unless its severity went up, things got
    worse by over `margin`, or the rule says to `reopen` it."""
    rank = Flag.Severity.values.index
    seen = flag.excess if flag.status == Flag.Status.OPEN else flag.reviewed_excess
    is_worse = (
        reopen
        or rank(finding.severity) > rank(flag.severity)
        or finding.is_worse_than(seen, margin=margin)
    )
    fields = finding.as_fields()
    if is_worse:
        fields |= {"status": Flag.Status.OPEN, "snoozed_until": None}
    if changed := {name: value for name, value in fields.items() if getattr(flag, name) != value}:
        Flag.objects.filter(pk=flag.pk).update(**changed)
        vars(flag).update(changed)
    if is_worse:
        flag.history.create(at=now, action=FlagEvent.Action.WORSENED, note=finding.reason)
        outbox.enqueue([flag], FlagEvent.Action.WORSENED, now=now)


def clear_flag(
    flag: Flag,
    *,
    why: str,
    now: datetime,
    by: User | None = None,
    outcome: Flag.Outcome = Flag.Outcome.CLEARED,
) -> None:
    """Close a flag whose cause has gone."""
    Flag.objects.filter(pk=flag.pk).update(
        status=Flag.Status.RESOLVED,
        outcome=outcome,
        resolved_at=now,
        snoozed_until=None,
    )
    flag.history.create(at=now, action=FlagEvent.Action.RESOLVED, by=by, note=why)
