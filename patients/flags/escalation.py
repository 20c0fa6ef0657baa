"""Escalate overdue flags and flag lost sensors, both of which fall due as time passes.

A "paged" flag is one that asks for attention at once, by webhook. If nobody acknowledges it in
time it is escalated: it is paged again, and heads the worklist. A live recording that has fallen
silent is flagged. A timer calls this module, and so do requests that read the worklist.
"""

from datetime import datetime, timedelta

from django.db import transaction
from django.db.models import IntegerField, QuerySet
from django.db.models.functions import Coalesce
from django.utils import timezone

from patients.db.prepared import prepared
from patients.db.write_lock import STEP_SECONDS, unless_busy
from patients.flags import outbox
from patients.flags.lifecycle import change_flag, record_step
from patients.flags.lost_sensors import flag_lost_sensors
from patients.limits import Limits
from patients.models import Flag, FlagEvent
from patients.models.locking import lock_owners
from patients.security.access import Teams, TeamScoped


def escalate_due(now: datetime, teams: Teams = None) -> None:
    """Flag the lost sensors and escalate the overdue flags, of these teams or of all.

    It is safe to call often, and from several processes at once. Reads call it too, so while SQLite
    stays busy it leaves the rest to the next call.
    """
    flag_lost_sensors(now, teams)
    with unless_busy(STEP_SECONDS):
        for key, since, minutes in _waiting_times(teams):
            if _is_due(since, minutes, now):
                _escalate(key, now)


@transaction.atomic
def _escalate(key: int, now: datetime) -> None:
    locked = lock_owners(Flag.objects.filter(pk=key))
    # It may have been reviewed, or escalated by another process, since it was chosen.
    for flag in _unanswered().filter(pk=key):
        flag.patient = locked[flag.patient_id]
        minutes = flag.patient.limits.escalate_minutes
        if _is_due(flag.unanswered_since, minutes, now):
            change_flag(flag, {"escalated_at": now})
            note = f"Not acknowledged within {minutes} minutes."
            record_step(flag, FlagEvent.Action.ESCALATED, note=note, now=now)


def escalate_and_deliver() -> int:
    """Do what is due and send its webhooks. Return how many webhooks still wait.

    The web server's timer and Celery's tick both call this.
    """
    escalate_due(timezone.now())
    return outbox.deliver_due()


def _unanswered() -> TeamScoped[Flag]:
    return Flag.objects.filter(unanswered_since__isnull=False, escalated_at=None).order_by()


@prepared
def _waiting_times(teams: Teams) -> QuerySet[Flag, tuple[int, datetime | None, int]]:
    """Return each waiting flag's key, since when it waits, and how many minutes it may.

    Every worklist asks, so this loads the one limit and not each patient with their plan.
    """
    limits = ("patient__escalate_minutes", "patient__care_plan__escalate_minutes")
    minutes = Coalesce(*limits, Limits.escalate_minutes, output_field=IntegerField())
    return _unanswered().of_teams(teams).values_list("pk", "unanswered_since", minutes)


def _is_due(since: datetime | None, minutes: int | None, now: datetime) -> bool:
    return bool(minutes and since and since + timedelta(minutes=minutes) <= now)
