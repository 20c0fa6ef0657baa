"""What rules do to flags: raise, update and clear them. Callers hold the patient's lock."""

from collections.abc import Mapping, Sequence
from datetime import date, datetime
from typing import Any

from django.contrib.auth.models import User
from django.db import connection
from django.db.models import F, QuerySet
from django.db.models.functions import Round

from patients import feed
from patients.db.inserting import insert_all
from patients.flags import outbox
from patients.models import Flag, FlagEvent, Patient
from patients.rules import READING_RULES
from patients.rules.rule import NEW_STEP, SEVERITIES, URGENT, Finding

# Added to the priority, which puts an escalated flag above every severity.
ESCALATED_STEP = 10_000


def raise_flags(
    findings: Sequence[tuple[Patient, Finding]], *, now: datetime, night: date | None = None
) -> None:
    new = (
        Flag(
            patient=patient,
            raised_at=now,
            news_on=night,
            unanswered_since=now if finding.severity == URGENT else None,
            reviewed_excess=finding.excess,
            **finding.as_fields(),
        )
        for patient, finding in findings
        if patient.monitoring != Patient.Monitoring.DECEASED
    )
    flags = insert_all(Flag, new)
    steps = (
        FlagEvent(flag=flag, at=now, action=FlagEvent.Action.RAISED, note=flag.reason)
        for flag in flags
    )
    insert_all(FlagEvent, steps)
    outbox.enqueue(flags, FlagEvent.Action.RAISED, now=now)
    feed.add("flag", flags)


def update_flag(
    flag: Flag,
    finding: Finding,
    *,
    margin: float,
    now: datetime,
    reopen: bool = False,
    night: date | None = None,
) -> None:
    """Bring a live flag up to date. Its review stands unless its severity went up, things got
    worse by over `margin`, or the rule says to `reopen` it."""
    rise = SEVERITIES.index(finding.severity) - SEVERITIES.index(flag.severity)
    # Against the last review or worsening, so that a slow creep adds up.
    seen = flag.reviewed_excess or flag.excess
    is_graver = rise > 0 or finding.is_worse_than(seen, margin=margin)
    if reopen or is_graver:
        # More of the same, on a flag that still waits for its first look, wakes nobody again.
        pages = is_graver or flag.status != Flag.Status.OPEN or flag.kind not in READING_RULES
        news = {"revision": flag.revision + 1, "news_on": night, "reviewed_excess": finding.excess}
        reopened = {"status": Flag.Status.OPEN, "snoozed_until": None}
        change_flag(flag, _fields(flag, finding, is_new=True) | news | reopened)
        # More readings do not put off an escalation that is coming.
        await_review(flag, min(flag.unanswered_since or now, now))
        record_step(flag, FlagEvent.Action.WORSENED, note=finding.reason, now=now, send=pages)
        return
    change_flag(flag, _fields(flag, finding, is_new=flag.is_new))
    if rise:
        await_review(flag, None)
        record_step(flag, FlagEvent.Action.REVISED, note=finding.reason, now=now)


def revise_flag(flag: Flag, finding: Finding, *, by: User, note: str, now: datetime) -> None:
    """Restate a flag that has lost some of its evidence."""
    # A review that rested on a false peak must not hide a true one below it.
    seen = {
        name: min(was, finding.excess.get(name, was)) for name, was in flag.reviewed_excess.items()
    }
    change_flag(flag, _fields(flag, finding, is_new=flag.is_new) | {"reviewed_excess": seen})
    await_review(flag, flag.unanswered_since)
    record_step(flag, FlagEvent.Action.REVISED, by=by, note=note, now=now)


def clear_flag(
    flag: Flag,
    *,
    why: str,
    now: datetime,
    by: User | None = None,
    outcome: Flag.Outcome = Flag.Outcome.CLEARED,
) -> None:
    """Close a flag whose cause has gone."""
    closed = {"status": Flag.Status.RESOLVED, "outcome": outcome, "resolved_at": now}
    change_flag(flag, closed | {"snoozed_until": None})
    await_review(flag, None)
    record_step(flag, FlagEvent.Action.RESOLVED, by=by, note=why, now=now)


def newness(flag: Flag, *, is_new: bool) -> dict[str, Any]:
    """Return the fields that move a flag between what is new and what is being followed."""
    return {
        "is_new": is_new,
        "priority": round(flag.priority + NEW_STEP * (is_new - flag.is_new), 2),
    }


def cease_to_be_new(flags: QuerySet[Flag]) -> None:
    """`newness` for many new flags at once."""
    if found := list(flags.only("patient").distinct()):
        lowered = Round(F("priority") - NEW_STEP, 2)
        Flag.objects.filter(pk__in=flags.values("pk")).update(is_new=False, priority=lowered)
        feed.add("flag", found)


def await_review(flag: Flag, since: datetime | None) -> None:
    """Set from when an urgent flag's time to escalate runs. Any other time ends an escalation."""
    since = since if flag.severity == URGENT else None
    if since != flag.unanswered_since:
        priority = round(flag.priority - ESCALATED_STEP * bool(flag.escalated_at), 2)
        change_flag(flag, {"unanswered_since": since, "escalated_at": None, "priority": priority})


def _fields(flag: Flag, finding: Finding, *, is_new: bool) -> dict[str, Any]:
    fields = finding.as_fields(is_new=is_new)
    return fields | {"priority": fields["priority"] + ESCALATED_STEP * bool(flag.escalated_at)}


def change_flag(flag: Flag, fields: Mapping[str, Any]) -> None:
    """Store those of `fields` that differ. This tells the feed too."""
    if changed := {name: value for name, value in fields.items() if getattr(flag, name) != value}:
        _update(flag, changed)
        vars(flag).update(changed)
        feed.add("flag", [flag])


def _update(flag: Flag, changed: Mapping[str, Any]) -> None:
    """Without the ORM, which took three times as long: a night restates every live flag."""
    fields: list[Any] = [Flag._meta.get_field(name) for name in changed]
    values = [
        field.get_db_prep_save(getattr(value, "pk", value), connection)
        for field, value in zip(fields, changed.values(), strict=True)
    ]
    columns = ", ".join(f'"{field.column}" = %s' for field in fields)
    with connection.cursor() as cursor:
        cursor.execute(
            f"UPDATE {Flag._meta.db_table} SET {columns} WHERE id = %s", [*values, flag.pk]
        )


def record_step(
    flag: Flag, action: str, *, note: str, now: datetime, by: User | None = None, send: bool = True
) -> None:
    flag.history.create(at=now, action=action, by=by, note=note)
    outbox.enqueue([flag] * send, action, now=now)
    feed.add("flag", [flag])
