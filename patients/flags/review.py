"""What clinicians do to flags."""

from datetime import datetime, timedelta

from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.db import transaction

from patients.models import AccessRecord, Flag, FlagEvent
from patients.models.people import lock_patients

# A slip in the year must not hide a patient for good.
LONGEST_SNOOZE = timedelta(days=90)
OUTCOMES = [Flag.Outcome.TREATED, Flag.Outcome.NO_ACTION_NEEDED, Flag.Outcome.FALSE_ALARM]


class OvertakenError(Exception):
    """The flag was resolved, or got worse, before this review reached it."""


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
    with transaction.atomic():
        lock_patients([flag.patient_id])
        flag.refresh_from_db()
        if not (obstacle := _obstacle(flag, status, by)):
            _apply(flag, status, by, note, now, fields)
            return
        # The review does not apply, but what the clinician wrote is not lost.
        wanted = f"{status.value} {fields.get('outcome', '')}".strip()
        flag.history.create(
            at=now, action="noted", by=by, note=f"Too late for {wanted}. {note}".strip()
        )
    raise OvertakenError(f"Flag {flag.pk} {obstacle} Your note is in its history.")


def _obstacle(flag: Flag, status: Flag.Status, by: User) -> str | None:
    if not flag.is_live:
        return f"is already resolved, as {flag.outcome}."
    # Taking a flag off the worklist must not take along a reading that arrived while it was open
    # on the clinician's screen. The access log knows when they last looked.
    visits = AccessRecord.objects.filter(patient_number=flag.patient_id, user=by.get_username())
    looked = visits.values_list("at", flat=True).last()
    worsened = flag.history.filter(action=FlagEvent.Action.WORSENED)
    if status != Flag.Status.ACKNOWLEDGED and looked and worsened.filter(at__gt=looked).exists():
        return f"got worse after you last read it. Read it again: {flag.reason}"
    return None


def _apply(
    flag: Flag, status: Flag.Status, by: User, note: str, now: datetime, fields: dict[str, object]
) -> None:
    changes = {"status": status, "reviewed_excess": flag.excess, "snoozed_until": None} | fields
    Flag.objects.filter(pk=flag.pk).update(**changes)
    flag.history.create(at=now, action=status, by=by, note=note)
    flag.refresh_from_db()
