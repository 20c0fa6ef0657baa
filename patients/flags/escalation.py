"""An urgent flag that nobody acknowledges in time is paged again, and heads the worklist."""

from datetime import datetime, timedelta

from django.db import transaction
from django.db.models import IntegerField, QuerySet
from django.db.models.functions import Coalesce
from django.utils import timezone

from patients.db.prepared import prepared
from patients.db.write_lock import STEP_SECONDS, unless_busy
from patients.flags import outbox
from patients.flags.lifecycle import change_flag, record_step
from patients.limits import Limits
from patients.models import Flag, FlagEvent
from patients.models.people import lock_patients
from patients.security.access import Teams, TeamScoped


def escalate_due(now: datetime, teams: Teams = None) -> None:
    """Safe to call often, and from several processes at once. Reads call it too, so while SQLite
    stays busy it leaves the rest to the next call."""
    with unless_busy(STEP_SECONDS):
        for key, patient, since, minutes in _clocks(teams):
            if _is_due(since, minutes, now):
                _escalate(key, patient, now)


@transaction.atomic
def _escalate(key: int, patient: int, now: datetime) -> None:
    locked = lock_patients([patient])
    # If it has moved to another patient meanwhile, the next call finds it there.
    for flag in _unanswered().filter(pk=key, patient=patient):
        flag.patient = locked[patient]
        if _is_due(flag.unanswered_since, minutes := flag.patient.limits.escalate_minutes, now):
            change_flag(flag, {"escalated_at": now})
            note = f"Not acknowledged within {minutes} minutes."
            record_step(flag, FlagEvent.Action.ESCALATED, note=note, now=now)


def escalate_and_deliver() -> int:
    """What must happen on time with no night running. Returns how many webhooks still wait."""
    escalate_due(timezone.now())
    return outbox.deliver_due()


def _unanswered() -> TeamScoped[Flag]:
    return Flag.objects.filter(unanswered_since__isnull=False, escalated_at=None).order_by()


@prepared
def _clocks(teams: Teams) -> QuerySet[Flag, tuple[int, int, datetime | None, int]]:
    """Every worklist asks, so this loads the one limit and not each patient with their plan."""
    limits = ("patient__escalate_minutes", "patient__care_plan__escalate_minutes")
    minutes = Coalesce(*limits, Limits.escalate_minutes, output_field=IntegerField())
    return _unanswered().of_teams(teams).values_list("pk", "patient", "unanswered_since", minutes)


def _is_due(since: datetime | None, minutes: int | None, now: datetime) -> bool:
    return bool(minutes and since and since + timedelta(minutes=minutes) <= now)
