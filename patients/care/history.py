"""Who changed what: the old and new values of patients and care plans."""

from collections.abc import Iterable
from datetime import date, datetime
from typing import Any, NamedTuple

from django.contrib.auth.models import User
from django.db.models import Q, QuerySet

from patients.models import Amendment, CarePlan, CareTeam, Patient
from patients.models.history import FieldChange
from patients.models.people import PERSONAL_FIELDS


class Tracked(NamedTuple):
    value: Any
    from_plan: bool | None = None
    """None for what is not a patient's limit."""


def record_change(
    before: Patient | CarePlan | None,
    after: Patient | CarePlan,
    *,
    now: datetime,
    by: User | None,
    note: str = "",
) -> None:
    """Keep what a save changed, if anything. `before` is None for a new patient or plan."""
    if not (
        changes := differences(tracked_values(before) if before else {}, tracked_values(after))
    ):
        return
    has_moved = any(change["field"] == "care_plan" for change in changes)
    after.amendments.create(
        at=now,
        by=by,
        kind=Amendment.Kind.CHANGED if before else Amendment.Kind.ADDED,
        changes=changes,
        note=note,
        plan_left=before.care_plan if isinstance(before, Patient) and has_moved else None,
    )


def patient_history(patient: Patient) -> QuerySet[Amendment]:
    """Return the patient's amendments, newest first, with each plan's while they were on it."""
    own, since = Q(patient=patient), patient.enrolled_at
    moves = patient.amendments.exclude(plan_left=None).order_by("at", "pk")
    for plan, until in moves.values_list("plan_left", "at"):
        own |= Q(care_plan=plan, kind=Amendment.Kind.CHANGED, at__gte=since, at__lt=until)
        since = until
    own |= Q(care_plan=patient.care_plan_id, kind=Amendment.Kind.CHANGED, at__gte=since)
    return _newest_first(Amendment.objects.filter(own))


def plan_history(plan: CarePlan) -> QuerySet[Amendment]:
    return _newest_first(plan.amendments.all())


def sentence(amendment: Amendment) -> str:
    """Say in one line what was changed, as in "Changed high systolic 135 (plan) → 140."."""
    plan, kind = amendment.care_plan, amendment.kind
    if kind == Amendment.Kind.MERGED:
        return amendment.note
    if kind == Amendment.Kind.ADDED:
        start = "Added the plan:" if plan else "Enrolled:"
    else:
        start = f"The care plan {plan.name} was changed:" if plan else "Changed"
    changes = describe(amendment.changes, is_new=kind == Amendment.Kind.ADDED)
    return f"{start} {changes}. {amendment.note}".strip()


def tracked_values(row: Patient | CarePlan) -> dict[str, Tracked]:
    """Return every field that a person can set, so that a new field is tracked by itself."""
    values = {
        each.name: Tracked(_plain(getattr(row, each.name)))
        for each in row._meta.fields
        if each.editable and not each.primary_key
    }
    if not isinstance(row, Patient):
        return values
    in_force = vars(row.limits)
    return {name: each for name, each in values.items() if name not in in_force} | {
        name: Tracked(value, getattr(row, name) is None) for name, value in in_force.items()
    }


def differences(before: dict[str, Tracked], after: dict[str, Tracked]) -> list[FieldChange]:
    """With nothing `before`, list what was filled in."""
    changes = []
    for name, new in after.items():
        old = before.get(name, Tracked(None))
        if old == new or (not before and (new.value is None or new.from_plan)):
            continue
        change = FieldChange(field=name, old=old.value, new=new.value)
        if name in PERSONAL_FIELDS:
            # A detail that was removed at the patient's wish must not live on here.
            change["old"] = change["new"] = None
        elif new.from_plan is not None:
            change["old_from_plan"], change["new_from_plan"] = bool(old.from_plan), new.from_plan
        changes.append(change)
    return changes


def describe(changes: Iterable[FieldChange], *, is_new: bool = False) -> str:
    def one(change: FieldChange) -> str:
        name = change["field"].replace("_", " ")
        if change["field"] in PERSONAL_FIELDS:
            return name
        old = _shown(change["old"], change.get("old_from_plan"))
        new = _shown(change["new"], change.get("new_from_plan"))
        return f"{name} {new}" if is_new else f"{name} {old} → {new}"

    return "; ".join(map(one, changes))


def _newest_first(amendments: QuerySet[Amendment]) -> QuerySet[Amendment]:
    return amendments.select_related("by", "care_plan").order_by("-at", "-id")


def _plain(value: Any) -> Any:
    """As the API writes it."""
    if isinstance(value, CarePlan):
        return value.code
    if isinstance(value, CareTeam):
        return value.name
    if isinstance(value, date):
        return value.isoformat()
    return None if value == "" else value


def _shown(value: Any, from_plan: bool | None) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    text = "none" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
    return f"{text} (plan)" if from_plan else text
