"""An urgent flag that nobody acknowledges in time is paged again, and heads the worklist."""

from datetime import datetime, timedelta

from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone

from patients.flags import outbox
from patients.flags.lifecycle import ESCALATED_STEP, change_flag, record_step
from patients.models import Flag, FlagEvent
from patients.models.people import lock_patients
from patients.write_lock import STEP_SECONDS, unless_busy


def escalate_due(now: datetime, among: QuerySet[Flag] | None = None) -> None:
    """Safe to call often, and from several processes at once. Reads call it too, so while SQLite
    stays busy it leaves the rest to the next call."""
    with unless_busy(STEP_SECONDS):
        _escalate(now, among)


def _escalate(now: datetime, among: QuerySet[Flag] | None) -> None:
    for flag in _unanswered(among).select_related("patient__care_plan"):
        if not _is_due(flag, now):
            continue
        with transaction.atomic():
            patients = lock_patients([flag.patient_id])
            for due in _unanswered().filter(pk=flag.pk):
                due.patient = patients[due.patient_id]
                if _is_due(due, now):
                    change_flag(
                        due, {"escalated_at": now, "priority": due.priority + ESCALATED_STEP}
                    )
                    note = f"Not acknowledged within {due.patient.limits.escalate_minutes} minutes."
                    record_step(due, FlagEvent.Action.ESCALATED, note=note, now=now)


def escalate_and_deliver() -> int:
    """What must happen on time with no night running. Returns how many webhooks still wait."""
    escalate_due(timezone.now())
    return outbox.deliver_due()


def _unanswered(among: QuerySet[Flag] | None = None) -> QuerySet[Flag]:
    flags = Flag.objects.all() if among is None else among
    return flags.filter(unanswered_since__isnull=False, escalated_at=None).order_by()


def _is_due(flag: Flag, now: datetime) -> bool:
    minutes, since = flag.patient.limits.escalate_minutes, flag.unanswered_since
    return bool(minutes and since and since + timedelta(minutes=minutes) <= now)
