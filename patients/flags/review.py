"""What clinicians do to flags."""

from datetime import datetime, timedelta

from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.db import transaction

from patients.models import Flag
from patients.models.people import lock_patients

# A slip in the year must not hide a patient for good.
LONGEST_SNOOZE = timedelta(days=90)
OUTCOMES = [Flag.Outcome.TREATED, Flag.Outcome.NO_ACTION_NEEDED, Flag.Outcome.FALSE_ALARM]


class AlreadyResolvedError(Exception):
    """The flag was resolved first, by someone else or by a rule."""


def acknowledge(flag: Flag, *, by: User, note: str, now: datetime) -> None:
    _review(flag, Flag.Status.ACKNOWLEDGED, by, note, now)


def snooze(flag: Flag, *, until: datetime, by: User, note: str, now: datetime) -> None:
    if not now < until <= now + LONGEST_SNOOZE:
        raise ValidationError({"until": f"Must lie within the next {LONGEST_SNOOZE.days} days."})
    note = f"Until {until.isoformat(timespec='minutes')}. {note}".strip()
    _review(flag, Flag.Status.SNOOZED, by, note, now, snoozed_until=until)


def resolve(flag: Flag, *, outcome: str, by: User, note: str, now: datetime) -> None:
    _review(flag, Flag.Status.RESOLVED, by, note, now, outcome=outcome, resolved_at=now)


def _review(
    flag: Flag, status: Flag.Status, by: User, note: str, now: datetime, **fields: object
) -> None:
    if not _apply(flag, status, by, note, now, fields):
        # The first review stands, but what the second clinician wrote is not lost.
        wanted = f"{status.value} {fields.get('outcome', '')}".strip()
        flag.history.create(
            at=now, action="noted", by=by, note=f"Too late for {wanted}. {note}".strip()
        )
        raise AlreadyResolvedError(
            f"Flag {flag.pk} is already resolved, as {flag.outcome}. Your note is in its history."
        )


@transaction.atomic
def _apply(
    flag: Flag, status: Flag.Status, by: User, note: str, now: datetime, fields: dict[str, object]
) -> bool:
    lock_patients([flag.patient_id])
    flag.refresh_from_db()
    if not flag.is_live:
        return False
    changes = {"status": status, "reviewed_excess": flag.excess, "snoozed_until": None} | fields
    Flag.objects.filter(pk=flag.pk).update(**changes)
    flag.history.create(at=now, action=status, by=by, note=note)
    flag.refresh_from_db()
    return True
