"""Raise, update and close flags. Callers hold the patient's lock.

Every change goes through `change_flag`, which keeps the priority and the change feed up to date.
A finding is a rule's verdict, and its "excess" is how far each measure is beyond its limit. A
"paged" flag asks for attention by webhook, and is escalated if nobody answers. `night` is the date
of the nightly run that found something, from which a daily flag counts as new.
"""

from collections.abc import Mapping, Sequence
from datetime import date, datetime
from typing import Any

from django.contrib.auth.models import User
from django.db import DEFAULT_DB_ALIAS, connections
from django.db.models import QuerySet

from patients import feed
from patients.db.inserting import insert_all
from patients.flags import outbox
from patients.models import Flag, FlagEvent, Patient
from patients.rules import READING_RULES
from patients.rules.priority import danger_in, priority_of
from patients.rules.rule import SEVERITIES, Finding

_DECIDE_PRIORITY = ("escalated_at", "severity", "is_new", "priority")


def raise_flags(
    findings: Sequence[tuple[Patient, Finding]], *, now: datetime, night: date | None = None
) -> None:
    """Store a new flag for each finding, unless its patient has died."""
    new = [
        Flag(
            patient=patient,
            raised_at=now,
            news_on=night,
            reviewed_excess=finding.excess,
            **finding.as_fields(),
        )
        for patient, finding in findings
        if patient.monitoring != Patient.Monitoring.DECEASED
    ]
    for flag in new:
        flag.unanswered_since = now if flag.is_paged else None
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
    """Bring a live flag up to date with a finding.

    The flag needs a new review if its severity rose, if its excess grew by over `margin`, or if
    the caller says to `reopen` it.
    """
    severity_change = SEVERITIES.index(finding.severity) - SEVERITIES.index(flag.severity)
    # The excess is compared with that of the last review or worsening, so a slow creep adds up.
    reviewed_excess = flag.reviewed_excess or flag.excess
    is_worse = severity_change > 0 or finding.is_worse_than(reviewed_excess, margin=margin)
    if not (reopen or is_worse):
        change_flag(flag, finding.as_fields(is_new=flag.is_new))
        if severity_change:
            await_review(flag, None)
            record_step(flag, FlagEvent.Action.REVISED, note=finding.reason, now=now)
        return

    # Another such reading, on a flag that is still waiting for its review, pages nobody again.
    pages = is_worse or flag.status != Flag.Status.OPEN or flag.kind not in READING_RULES
    reopened = {
        "status": Flag.Status.OPEN,
        "snoozed_until": None,
        "revision": flag.revision + 1,
        "news_on": night,
        "reviewed_excess": finding.excess,
    }
    change_flag(flag, finding.as_fields(is_new=True) | reopened)
    # More readings do not put off an escalation that is coming.
    await_review(flag, min(flag.unanswered_since or now, now))
    record_step(flag, FlagEvent.Action.WORSENED, note=finding.reason, now=now, send=pages)


def revise_flag(flag: Flag, finding: Finding, *, by: User, note: str, now: datetime) -> None:
    """Restate a flag that has lost some of its evidence."""
    # Lower the reviewed excess to the new one. Otherwise a false peak that was reviewed would hide
    # a later, true worsening below it.
    reviewed_excess = {
        name: min(was, finding.excess.get(name, was)) for name, was in flag.reviewed_excess.items()
    }
    change_flag(flag, finding.as_fields(is_new=flag.is_new) | {"reviewed_excess": reviewed_excess})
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
    """Return the fields that set a flag's `is_new`, with the priority that follows from it."""
    return _with_priority(flag, {"is_new": is_new})


def cease_to_be_new(flags: QuerySet[Flag]) -> None:
    """Clear `is_new` on these flags, which moves them down the worklist."""
    found = flags.only("patient", *_DECIDE_PRIORITY).distinct()
    change_flags([(flag, {"is_new": False}) for flag in found])


def await_review(flag: Flag, since: datetime | None) -> None:
    """Start a paged flag's escalation clock at `since`, or stop it with None.

    Any change to the clock ends an escalation.
    """
    since = since if since and flag.is_paged else None
    if since != flag.unanswered_since:
        change_flag(flag, {"unanswered_since": since, "escalated_at": None})


def change_flag(flag: Flag, fields: Mapping[str, Any]) -> None:
    """Store those `fields` that differ from the flag's, and write that to the change feed."""
    change_flags([(flag, fields)])


def change_flags(changes: Sequence[tuple[Flag, Mapping[str, Any]]]) -> None:
    """Do `change_flag` for many flags, with one statement for each set of changed fields."""
    by_fields: dict[tuple[str, ...], list[Flag]] = {}
    for flag, fields in changes:
        wanted = _with_priority(flag, fields)
        changed = {name: value for name, value in wanted.items() if getattr(flag, name) != value}
        if changed:
            vars(flag).update(changed)
            by_fields.setdefault(tuple(changed), []).append(flag)
    for names, flags in by_fields.items():
        _store(flags, names)
    feed.add("flag", (flag for flags in by_fields.values() for flag in flags))


def _with_priority(flag: Flag, fields: Mapping[str, Any]) -> dict[str, Any]:
    """Return `fields` with the priority that the flag will have once they are stored."""
    if fields.keys().isdisjoint(_DECIDE_PRIORITY):
        return dict(fields)
    after = {name: fields.get(name, getattr(flag, name)) for name in _DECIDE_PRIORITY}
    priority = priority_of(
        is_escalated=after["escalated_at"] is not None,
        severity=after["severity"],
        is_new=after["is_new"],
        danger=danger_in(after["priority"]),
    )
    return {**fields, "priority": priority}


def _store(flags: Sequence[Flag], names: Sequence[str]) -> None:
    """Write these fields in plain SQL.

    A nightly run updates every live flag, and the ORM took three times as long.
    """
    fields: dict[str, Any] = {name: Flag._meta.get_field(name) for name in names}
    # `connection` is a proxy that looks the real one up at every use.
    database = connections[DEFAULT_DB_ALIAS]
    rows = []
    for flag in flags:
        row = []
        for name, field in fields.items():
            value = vars(flag)[name]
            row.append(field.get_db_prep_save(getattr(value, "pk", value), database))
        rows.append([*row, flag.pk])
    columns = ", ".join(f'"{field.column}" = %s' for field in fields.values())
    with database.cursor() as cursor:
        cursor.executemany(f"UPDATE {Flag._meta.db_table} SET {columns} WHERE id = %s", rows)


def record_step(
    flag: Flag, action: str, *, note: str, now: datetime, by: User | None = None, send: bool = True
) -> None:
    """Add a step to the flag's history, and with `send` queue its webhook."""
    flag.history.create(at=now, action=action, by=by, note=note)
    if send:
        outbox.enqueue([flag], action, now=now)
    feed.add("flag", [flag])
