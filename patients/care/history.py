"""This module records and describes who changed a patient or a care plan, and how.

Each save that changes something is stored as an Amendment, with the old and new value of each
field. For a patient's limit it stores the value in force, and whether that came from their plan.
"""

from collections.abc import Iterable
from datetime import date, datetime
from typing import Any, NamedTuple

from django.contrib.auth.models import User
from django.db.models import Q, QuerySet

from patients.limits import LIMIT_NAMES
from patients.models import Amendment, CarePlan, CareTeam, Patient
from patients.models.history import FieldChange
from patients.models.people import PERSONAL_FIELDS


class Tracked(NamedTuple):
    """A Tracked is one field's value, in the form in which the history stores it."""

    value: Any
    from_plan: bool | None = None
    """Whether a patient's limit comes from their care plan. It is None for other fields."""


def record_change(
    before: Patient | CarePlan | None,
    after: Patient | CarePlan,
    *,
    now: datetime,
    by: User | None,
    note: str = "",
) -> None:
    """Record what a save changed, if anything. `before` is None for a new patient or plan."""
    old_values = tracked_values(before) if before else {}
    changes = differences(old_values, tracked_values(after))
    if not changes:
        return
    changed_plan = any(change["field"] == "care_plan" for change in changes)
    after.amendments.create(
        at=now,
        by=by,
        kind=Amendment.Kind.CHANGED if before else Amendment.Kind.ADDED,
        changes=changes,
        note=note,
        plan_left=before.care_plan if isinstance(before, Patient) and changed_plan else None,
    )


def patient_history(patient: Patient) -> QuerySet[Amendment]:
    """Return the patient's amendments, newest first.

    They include the changes that were made to each care plan while the patient was on it.
    """
    # Walk through the patient's plans in order, taking each plan's changes from the time they were
    # on it.
    relevant, since = Q(patient=patient), patient.enrolled_at
    plans_left = patient.amendments.exclude(plan_left=None).order_by("at", "pk")
    for plan, until in plans_left.values_list("plan_left", "at"):
        relevant |= Q(care_plan=plan, kind=Amendment.Kind.CHANGED, at__gte=since, at__lt=until)
        since = until
    relevant |= Q(care_plan=patient.care_plan_id, kind=Amendment.Kind.CHANGED, at__gte=since)
    return _newest_first(Amendment.objects.filter(relevant))


def plan_history(plan: CarePlan) -> QuerySet[Amendment]:
    """Return a care plan's amendments, newest first."""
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
    """Return every field that a person can set, so that a new field needs no listing here."""
    values = {
        each.name: Tracked(_as_json(getattr(row, each.name)))
        for each in row._meta.fields
        if each.editable and not each.primary_key
    }
    if not isinstance(row, Patient):
        return values
    in_force = row.limits
    limits = {
        name: Tracked(getattr(in_force, name), from_plan=getattr(row, name) is None)
        for name in LIMIT_NAMES
    }
    other_fields = {name: value for name, value in values.items() if name not in limits}
    return other_fields | limits


def differences(before: dict[str, Tracked], after: dict[str, Tracked]) -> list[FieldChange]:
    """Return the fields that differ. If `before` is empty, those are the ones filled in."""
    changes = []
    for name, new in after.items():
        old = before.get(name, Tracked(None))
        was_left_empty = not before and (new.value is None or new.from_plan)
        if old == new or was_left_empty:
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
    """Put the changes into words, as in "high systolic 135 (plan) → 140; name"."""

    def describe_one(change: FieldChange) -> str:
        name = change["field"].replace("_", " ")
        if change["field"] in PERSONAL_FIELDS:
            return name
        old = _shown(change["old"], change.get("old_from_plan"))
        new = _shown(change["new"], change.get("new_from_plan"))
        return f"{name} {new}" if is_new else f"{name} {old} → {new}"

    return "; ".join(map(describe_one, changes))


def _newest_first(amendments: QuerySet[Amendment]) -> QuerySet[Amendment]:
    return amendments.select_related("by", "care_plan").order_by("-at", "-id")


def _as_json(value: Any) -> Any:
    """Return a field's value as the API writes it."""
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
    if value is None:
        text = "none"
    elif isinstance(value, float):
        text = f"{value:g}"
    else:
        text = str(value)
    return f"{text} (plan)" if from_plan else text
