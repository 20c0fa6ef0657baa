"""What clinicians do to flags.

A review names the `revision` that its reviewer saw; with none, that of the flag passed in. So a
reading that arrives while the flag is on someone's screen never leaves the worklist with it.
"""

from datetime import date, datetime, timedelta
from typing import Any

from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import QuerySet

from patients.flags.lifecycle import await_review, change_flag, newness, record_step
from patients.models import Flag, FlagEvent, Patient
from patients.models.people import lock_patients
from patients.rules import DAILY_RULES, RULES
from patients.security.roles import Role

# A slip in the year must not hide a patient for good.
LONGEST_SNOOZE = timedelta(days=90)
# By then a change of medication has had most of its effect.
FOLLOW_UP_AFTER = timedelta(days=14)
OUTCOMES = [Flag.Outcome.TREATED, Flag.Outcome.NO_ACTION_NEEDED, Flag.Outcome.FALSE_ALARM]
NOT_IN_THE_TEAM = "Nobody of that name is in the patient's care team."


class OvertakenError(Exception):
    """The flag was resolved, or got worse, before this review reached it."""


def acknowledge(
    flag: Flag, *, by: User, note: str, now: datetime, revision: int | None = None
) -> None:
    _review(flag, Flag.Status.ACKNOWLEDGED, by, note, now, revision)


def snooze(
    flag: Flag, *, until: datetime, by: User, note: str, now: datetime, revision: int | None = None
) -> None:
    if not now < until <= now + LONGEST_SNOOZE:
        raise ValidationError({"until": f"Must lie within the next {LONGEST_SNOOZE.days} days."})
    note = f"Until {until.isoformat(timespec='minutes')}. {note}".strip()
    _review(flag, Flag.Status.SNOOZED, by, note, now, revision, snoozed_until=until)


def resolve(
    flag: Flag,
    *,
    outcome: str,
    by: User,
    note: str,
    now: datetime,
    revision: int | None = None,
    follow_up_on: date | None = None,
) -> None:
    """A treated pressure is looked at again on `follow_up_on`, by default after two weeks."""
    today = flag.patient.local_day(now)
    if not (outcome == Flag.Outcome.TREATED and RULES[flag.kind].is_followed_up):
        if follow_up_on:
            raise ValidationError({"follow_up_on": "Only a treated high pressure is followed up."})
    elif follow_up_on is None:
        # A daily flag counts from the morning on which it was last judged.
        morning = flag.evidence_day + timedelta(1) if flag.kind in DAILY_RULES else today
        follow_up_on = min(morning, today) + FOLLOW_UP_AFTER
    elif not today < follow_up_on <= today + LONGEST_SNOOZE:
        raise ValidationError(
            {"follow_up_on": f"Must lie within the next {LONGEST_SNOOZE.days} days."}
        )
    fields: dict[str, Any] = {"follow_up_on": follow_up_on, "awaits_follow_up": bool(follow_up_on)}
    _review(
        flag,
        Flag.Status.RESOLVED,
        by,
        note,
        now,
        revision,
        outcome=outcome,
        resolved_at=now,
        **fields,
    )


def assignable(patient: Patient) -> QuerySet[User]:
    """The people of the patient's care team."""
    members = User.objects.filter(care_teams=patient.team_id, is_active=True)
    return members.exclude(groups__name=Role.GATEWAY.value).order_by("username")


@transaction.atomic
def assign(flag: Flag, *, to: User | None, by: User, now: datetime) -> None:
    """Say who is dealing with a flag. That is no review: it hides nothing and stops no clock."""
    patient = lock_patients([flag.patient_id])[flag.patient_id]
    flag.refresh_from_db()
    if not flag.is_live:
        raise OvertakenError(f"Flag {flag.pk} is already resolved, as {flag.outcome}.")
    if to and not assignable(patient).filter(pk=to.pk).exists():
        raise ValidationError({"to": NOT_IN_THE_TEAM})
    if flag.owner_id != (to and to.pk):
        change_flag(flag, {"owner_id": to and to.pk})
        note = f"To {to.get_username() if to else 'nobody'}."
        record_step(flag, FlagEvent.Action.ASSIGNED, by=by, note=note, now=now)


def _review(
    flag: Flag,
    status: Flag.Status,
    by: User,
    note: str,
    now: datetime,
    named: int | None,
    **fields: Any,
) -> None:
    seen = flag.revision if named is None else named
    with transaction.atomic():
        lock_patients([flag.patient_id])
        flag.refresh_from_db()
        is_stale, is_acknowledgement = seen != flag.revision, status == Flag.Status.ACKNOWLEDGED
        if not flag.is_live:
            obstacle = f"is already resolved, as {flag.outcome}."
        # An acknowledgement hides nothing, so one that names no revision always applies.
        elif is_stale and not (is_acknowledgement and named is None):
            obstacle = f"got worse after you last read it. Read it again: {flag.reason}"
        else:
            # What comes back from a snooze is due for a look, as is a worsening not yet seen.
            fields |= newness(flag, is_new=is_stale or status == Flag.Status.SNOOZED)
            reviewed = {"status": status, "reviewed_excess": flag.excess, "snoozed_until": None}
            change_flag(flag, reviewed | fields)
            # An urgent flag awaits its next review from the end of its snooze.
            await_review(flag, flag.snoozed_until)
            record_step(flag, status, by=by, note=note, now=now)
            return
        # The review does not apply, but what the clinician wrote is not lost.
        wanted = f"{status.value} {fields.get('outcome', '')}".strip()
        note = f"Too late for {wanted}. {note}".strip()
        record_step(flag, FlagEvent.Action.NOTED, by=by, note=note, now=now)
    raise OvertakenError(f"Flag {flag.pk} {obstacle} Your note is in its history.")
