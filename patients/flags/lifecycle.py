"""What rules do to flags: raise, update and clear them. Callers hold the patient's lock."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from patients.models import Flag, FlagEvent, Patient

# Wider than any excess, so that no excess outranks a severity.
_SEVERITY_STEP = 1000


@dataclass(frozen=True)
class Finding:
    """What a rule says about a patient, ready to become a flag."""

    kind: Flag.Kind
    severity: Flag.Severity
    reason: str
    evidence: dict[str, Any]
    evidence_day: date
    excess: dict[str, float]
    """By measure, how far beyond its limit; negative if within."""

    def is_worse_than(self, earlier: Mapping[str, float], *, margin: float) -> bool:
        return any(
            excess >= 0 and excess > earlier.get(measure, -math.inf) + margin
            for measure, excess in self.excess.items()
        )

    def as_fields(self) -> dict[str, Any]:
        rank = Flag.Severity.values.index(self.severity)
        return vars(self) | {"priority": rank * _SEVERITY_STEP + max(self.excess.values())}


def raise_flag(patient: Patient, finding: Finding, *, now: datetime) -> None:
    flag = Flag.objects.create(patient=patient, raised_at=now, **finding.as_fields())
    flag.history.create(at=now, action=FlagEvent.Action.RAISED, note=finding.reason)


def update_flag(flag: Flag, finding: Finding, *, margin: float, now: datetime) -> None:
    """Bring a live flag up to date. Its review stands unless things got worse by over `margin`."""
    fields = finding.as_fields()
    if flag.status != Flag.Status.OPEN and finding.is_worse_than(
        flag.reviewed_excess, margin=margin
    ):
        fields |= {"status": Flag.Status.OPEN, "snoozed_until": None}
        flag.history.create(at=now, action=FlagEvent.Action.WORSENED, note=finding.reason)
    if any(getattr(flag, name) != value for name, value in fields.items()):
        Flag.objects.filter(pk=flag.pk).update(**fields)


def clear_flag(flag: Flag, *, why: str, now: datetime) -> None:
    Flag.objects.filter(pk=flag.pk).update(
        status=Flag.Status.RESOLVED,
        outcome=Flag.Outcome.CLEARED,
        resolved_at=now,
        snoozed_until=None,
    )
    flag.history.create(at=now, action=FlagEvent.Action.RESOLVED, note=why)
