"""Clinicians review flags here: they acknowledge, snooze, resolve, assign and reopen them.

A review applies only to the flag as its reviewer saw it, which two things describe:

- `revision` grows when the flag gets worse. So a reading that arrives while the flag is on
  someone's screen never leaves the worklist with it. By default it is that of the flag passed in.
- `seen` is the flag's `version_of` when it was shown. With it, a review does not silently replace
  a colleague's snooze, or take a flag that a colleague has just taken. It is optional.

A review also covers the other flags on the same sitting (readings taken together), so that a
clinician deals with one episode once.
"""

import re
from dataclasses import astuple, dataclass
from datetime import date, datetime, timedelta
from typing import Any

from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import QuerySet

from patients.flags.lifecycle import await_review, change_flag, newness, record_step
from patients.flags.same_episode import flags_of_same_episode
from patients.models import Flag, FlagEvent, Patient
from patients.models.locking import lock_owners
from patients.rules import DAILY_RULES, RULES
from patients.security.roles import Role

# A mistyped year must not hide a patient for good.
LONGEST_SNOOZE = timedelta(days=90)
# By then a change of medication has had most of its effect.
FOLLOW_UP_AFTER = timedelta(days=14)
OUTCOMES = [Flag.Outcome.TREATED, Flag.Outcome.NO_ACTION_NEEDED, Flag.Outcome.FALSE_ALARM]
NOT_IN_THE_TEAM = "Nobody of that name is in the patient's care team."
_REVIEWED_WITH = "Reviewed together with flag"
_REPEAT_WITHIN = timedelta(hours=12)
_SNOOZE_END = re.compile(r"Until \S+")


class OvertakenError(Exception):
    """The flag was resolved, got worse or was dealt with by a colleague before this review."""


@dataclass(frozen=True)
class FlagVersion:
    """A FlagVersion is the state of a flag that a reviewer saw. Forms and ETags carry its text."""

    revision: str = ""
    status: str = ""
    snooze_end: str = ""
    owner: str = ""

    @classmethod
    def of(cls, flag: Flag) -> "FlagVersion":
        snooze_end = int(flag.snoozed_until.timestamp()) if flag.snoozed_until else 0
        return cls(str(flag.revision), str(flag.status), str(snooze_end), str(flag.owner_id or 0))

    @classmethod
    def parse(cls, text: str) -> "FlagVersion":
        """Read a version's text. A damaged one gives a version that matches no flag."""
        return cls(*text.split(".", 3))

    def __str__(self) -> str:
        return ".".join(astuple(self))


def version_of(flag: Flag) -> str:
    """Return a text that changes whenever the flag gets worse, is reviewed or changes owner."""
    return str(FlagVersion.of(flag))


def acknowledge(
    flag: Flag, *, by: User, note: str, now: datetime, revision: int | None = None, seen: str = ""
) -> None:
    """Record that someone has seen the flag. It stays on the worklist, and is not escalated."""
    _review(flag, Flag.Status.ACKNOWLEDGED, by, note, now, revision, seen)


def snooze(
    flag: Flag,
    *,
    until: datetime,
    by: User,
    note: str,
    now: datetime,
    revision: int | None = None,
    seen: str = "",
) -> None:
    """Take the flag off the worklist until the given time, or until it gets worse."""
    if not now < until <= now + LONGEST_SNOOZE:
        raise ValidationError({"until": f"Must lie within the next {LONGEST_SNOOZE.days} days."})
    note = f"Until {until.isoformat(timespec='minutes')}. {note}".strip()
    _review(flag, Flag.Status.SNOOZED, by, note, now, revision, seen, snoozed_until=until)


def resolve(
    flag: Flag,
    *,
    outcome: str,
    by: User,
    note: str,
    now: datetime,
    revision: int | None = None,
    follow_up_on: date | None = None,
    seen: str = "",
) -> None:
    """Close the flag. A treated pressure is looked at again, by default after two weeks."""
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
        seen,
        outcome=outcome,
        resolved_at=now,
        **fields,
    )


@transaction.atomic
def reopen(flag: Flag, *, by: User, note: str, now: datetime, seen: str = "") -> None:
    """Take back an acknowledgement or a snooze, so that the flag waits for a review again."""
    lock(flag)
    if not flag.is_live:
        raise OvertakenError(f"Flag {flag.pk} {_already_resolved(flag)}")
    if flag.status_at(now) == Flag.Status.OPEN:
        raise OvertakenError(f"Flag {flag.pk} is already open, so there is nothing to take back.")
    if _snooze_has_changed(flag, seen, now):
        raise OvertakenError(f"Flag {flag.pk} {_snoozed_meanwhile(flag)}")
    _store_reopening(flag, by, note, now)
    # The review that is taken back may have covered other flags of the same episode.
    reviewed = [Flag.Status.ACKNOWLEDGED, Flag.Status.SNOOZED]
    for other in Flag.objects.filter(patient=flag.patient_id, status__in=reviewed):
        last_review = other.history.filter(action__in=reviewed).last()
        if last_review and last_review.note == f"{_REVIEWED_WITH} {flag.pk}.":
            _store_reopening(other, by, f"Taken back together with flag {flag.pk}.", now)


def _store_reopening(flag: Flag, by: User, note: str, now: datetime) -> None:
    reviews = flag.history.filter(action__in=[Flag.Status.ACKNOWLEDGED, Flag.Status.SNOOZED])
    waited_since = reviews.values_list("unanswered_since", flat=True).last()
    reopened = {"status": Flag.Status.OPEN, "snoozed_until": None}
    change_flag(flag, reopened | newness(flag, is_new=True))
    # A review made by mistake must not put off an escalation.
    await_review(flag, min(waited_since or now, now))
    record_step(flag, FlagEvent.Action.REOPENED, by=by, note=note, now=now)


def assignable(patient: Patient) -> QuerySet[User]:
    """Return the people in the patient's care team, to whom a flag can be assigned."""
    members = User.objects.filter(care_teams=patient.team_id, is_active=True)
    return members.exclude(groups__name=Role.GATEWAY.value).order_by("username")


@transaction.atomic
def assign(flag: Flag, *, to: User | None, by: User | None, now: datetime, seen: str = "") -> None:
    """Say who is dealing with a flag. This neither hides it nor puts off its escalation."""
    lock(flag)
    if not flag.is_live:
        raise OvertakenError(f"Flag {flag.pk} {_already_resolved(flag)}")
    if to and not assignable(flag.patient).filter(pk=to.pk).exists():
        raise ValidationError({"to": NOT_IN_THE_TEAM})
    new_owner = to.pk if to else None
    if flag.owner_id == new_owner:
        return
    if _owner_has_changed(flag, seen):
        raise OvertakenError(f"Flag {flag.pk} {_taken_meanwhile(flag)}")
    change_flag(flag, {"owner_id": new_owner})
    note = f"To {to.get_username() if to else 'nobody'}."
    record_step(flag, FlagEvent.Action.ASSIGNED, by=by, note=note, now=now)


def lock(flag: Flag) -> None:
    """Lock the flag's patient until the transaction ends, and read the flag again."""
    if not lock_owners(Flag.objects.filter(pk=flag.pk)):
        raise OvertakenError(f"Flag {flag.pk} is gone: its patient was merged or erased.")
    flag.refresh_from_db()


def _review(
    flag: Flag,
    status: Flag.Status,
    by: User,
    note: str,
    now: datetime,
    named_revision: int | None,
    seen: str,
    **fields: Any,
) -> None:
    """Give the flag its new status and `fields`, or keep the note and raise OvertakenError."""
    seen_revision = flag.revision if named_revision is None else named_revision
    is_acknowledgement = status == Flag.Status.ACKNOWLEDGED
    with transaction.atomic():
        lock(flag)
        has_worsened = seen_revision != flag.revision
        # A client that resolves each flag of a row in turn finds the later ones resolved with it.
        resolves_again = status == Flag.Status.RESOLVED and _was_resolved_with_another(flag, by)
        if not (flag.is_live or resolves_again):
            obstacle = _already_resolved(flag)
        # An acknowledgement hides nothing, so one that names no revision always applies.
        elif has_worsened and not (is_acknowledgement and named_revision is None):
            obstacle = f"got worse after you last read it. Read it again: {flag.reason}"
        elif _snooze_has_changed(flag, seen, now):
            obstacle = _snoozed_meanwhile(flag)
        elif not is_acknowledgement and _owner_has_changed(flag, seen) and _is_anothers(flag, by):
            obstacle = _taken_meanwhile(flag)
        else:
            _store_review(flag, status, fields, by, note, now, has_worsened=has_worsened)
            # A false reading of one measure says nothing of the others.
            if not has_worsened and fields.get("outcome") != Flag.Outcome.FALSE_ALARM:
                _review_same_episode(flag, status, fields, by, now)
            return
        wanted = f"{status.value} {fields.get('outcome', '')}".strip()
        _keep_note(flag, f"Too late for {wanted}. {note}".strip(), by, now)
    raise OvertakenError(f"Flag {flag.pk} {obstacle} Your note is in its history.")


def _remember_wait(flag: Flag, waited_since: datetime | None) -> None:
    """Write on the newest step since when the flag had waited, which `reopen` will need."""
    if waited_since:
        newest = flag.history.order_by("-pk").values("pk")[:1]
        FlagEvent.objects.filter(pk__in=newest).update(unanswered_since=waited_since)


def _store_review(
    flag: Flag,
    status: Flag.Status,
    fields: dict[str, Any],
    by: User,
    note: str,
    now: datetime,
    *,
    has_worsened: bool = False,
) -> None:
    waited_since = flag.unanswered_since
    # A flag is new again when its snooze ends, and so is a worsening not yet seen.
    new = newness(flag, is_new=has_worsened or status == Flag.Status.SNOOZED)
    reviewed = {"status": status, "reviewed_excess": flag.excess, "snoozed_until": None}
    change_flag(flag, reviewed | new | fields)
    # An urgent flag awaits its next review from the end of its snooze.
    await_review(flag, flag.snoozed_until)
    record_step(flag, status, by=by, note=note, now=now)
    _remember_wait(flag, waited_since)


def _review_same_episode(
    flag: Flag, status: Flag.Status, fields: dict[str, Any], by: User, now: datetime
) -> None:
    """Give the other flags of the same episode the same review.

    A mean and a sitting only overlap, so a review of one merely acknowledges the other.
    """
    note = f"{_REVIEWED_WITH} {flag.pk}."
    for other in flags_of_same_episode(flag, by, now):
        has_daily_flag = other.kind in DAILY_RULES or flag.kind in DAILY_RULES
        if has_daily_flag or status == Flag.Status.ACKNOWLEDGED:
            if other.status_at(now) == Flag.Status.OPEN:
                _store_review(other, Flag.Status.ACKNOWLEDGED, {}, by, note, now)
            continue
        own = dict(fields)
        if status == Flag.Status.RESOLVED:
            follow_up_on = None
            if flag.outcome == Flag.Outcome.TREATED and RULES[other.kind].is_followed_up:
                follow_up_on = flag.follow_up_on or flag.patient.local_day(now) + FOLLOW_UP_AFTER
            own |= {"follow_up_on": follow_up_on, "awaits_follow_up": bool(follow_up_on)}
        _store_review(other, status, own, by, note, now)


def _was_resolved_with_another(flag: Flag, by: User) -> bool:
    if flag.is_live:
        return False
    step = flag.history.filter(action=FlagEvent.Action.RESOLVED).last()
    return step is not None and step.by_id == by.pk and step.note.startswith(_REVIEWED_WITH)


def _keep_note(flag: Flag, note: str, by: User, now: datetime) -> None:
    """Keep the note of a refused review in the history, once however often it is sent."""
    last = flag.history.filter(by=by, action=FlagEvent.Action.NOTED).last()
    is_recent = last and now - last.at < _REPEAT_WITHIN
    # A snooze's note begins with its end, which moves when "for one day" is sent again.
    if not (last and is_recent and _SNOOZE_END.sub("", last.note) == _SNOOZE_END.sub("", note)):
        record_step(flag, FlagEvent.Action.NOTED, by=by, note=note, now=now)


def _snooze_has_changed(flag: Flag, seen: str, now: datetime) -> bool:
    """Return whether the flag is now under a snooze that the reviewer did not see."""
    if not seen or flag.status_at(now) != Flag.Status.SNOOZED:
        return False
    return FlagVersion.parse(seen).snooze_end != FlagVersion.of(flag).snooze_end


def _owner_has_changed(flag: Flag, seen: str) -> bool:
    return bool(seen) and FlagVersion.parse(seen).owner != FlagVersion.of(flag).owner


def _is_anothers(flag: Flag, user: User) -> bool:
    return flag.owner_id not in (None, user.pk)


def _already_resolved(flag: Flag) -> str:
    return f"is already resolved, as {flag.outcome}."


def _snoozed_meanwhile(flag: Flag) -> str:
    step = flag.history.filter(action=FlagEvent.Action.SNOOZED).last()
    who = step.by if step and step.by else "someone"
    return f"was snoozed by {who} after you last read it. Check it before you replace that snooze."


def _taken_meanwhile(flag: Flag) -> str:
    owner = flag.owner or "nobody"
    return f"was assigned to {owner} after you last read it. Check it before you take it over."
