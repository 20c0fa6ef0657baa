"""This module works out which limits and monitoring a patient had at the end of a past month.

It starts from the patient and the care plans as they are now, and undoes the recorded amendments
(the stored history of changes) from the newest back. A change made today therefore never alters
an earlier month.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from patients.models import Amendment, CarePlan, Patient

_LIMITS = ("high_systolic", "high_diastolic")
_PLAN_FIELDS = (*_LIMITS, "outside_programme")
_PATIENT_FIELDS = (*_LIMITS, "monitoring", "ended_reason")
# A merge ends the notes of the duplicate record's amendments with these words and its identifier.
# Those amendments never applied to the record that was kept.
_OF_A_MERGED_RECORD = " On the record "

# A change is its time and, by field, the value that it replaced.
_Change = tuple[datetime, dict[str, Any]]


@dataclass(frozen=True)
class Settings:
    """Settings are what the monthly report needs to know of a patient at one time."""

    high_systolic: int
    high_diastolic: int
    outside_programme: bool
    monitoring: str
    ended_reason: str

    @property
    def has_left(self) -> bool:
        return self.monitoring in (Patient.Monitoring.ENDED, Patient.Monitoring.DECEASED)


class PastSettings:
    """PastSettings holds the amendments of some patients and of all care plans."""

    def __init__(self, patients: Collection[int]) -> None:
        plans = CarePlan.objects.values("pk", *_PLAN_FIELDS)
        self._plans = {plan.pop("pk"): plan for plan in plans}
        amendments = Amendment.objects.filter(kind=Amendment.Kind.CHANGED).order_by("-at", "-pk")

        self._plan_changes: dict[int, list[_Change]] = defaultdict(list)
        of_plans = amendments.filter(care_plan__isnull=False)
        for plan, at, changes in of_plans.values_list("care_plan", "at", "changes"):
            replaced = _replaced_values(changes, _PLAN_FIELDS)
            if replaced:
                self._plan_changes[plan].append((at, replaced))

        self._patient_changes: dict[int, list[_Change]] = defaultdict(list)
        of_patients = amendments.filter(patient__in=patients)
        of_patients = of_patients.exclude(note__contains=_OF_A_MERGED_RECORD)
        columns = ("patient", "at", "changes", "plan_left")
        for patient, at, changes, plan_left in of_patients.values_list(*columns):
            replaced = _replaced_values(changes, _PATIENT_FIELDS)
            if plan_left:
                replaced["plan"] = plan_left
            if replaced:
                self._patient_changes[patient].append((at, replaced))

    def timeline(self, patient: Patient) -> list[tuple[datetime, Settings]]:
        """Return the patient's settings at enrolment and after each later change, with its time."""
        own_changes = self._patient_changes.get(patient.pk, [])
        own_now = {name: getattr(patient, name) for name in _PATIENT_FIELDS}
        own_now["plan"] = patient.care_plan_id
        plans = {patient.care_plan_id, *(old["plan"] for _, old in own_changes if "plan" in old)}
        plan_changes = [change for plan in plans for change in self._plan_changes.get(plan, ())]

        def settings_after(moment: datetime | None) -> Settings:
            """With None, return the settings from before the patient's first change."""
            own = _undo(own_now, own_changes, after=moment)
            key = own.pop("plan")
            plan_moment = moment or patient.enrolled_at
            plan = _undo(self._plans[key], self._plan_changes.get(key, ()), after=plan_moment)
            limits = {name: own[name] or plan[name] for name in _LIMITS}
            return Settings(
                outside_programme=plan["outside_programme"],
                monitoring=own["monitoring"],
                ended_reason=own["ended_reason"] or "",
                **limits,
            )

        moments = {at for at, _ in own_changes}
        moments.update(at for at, _ in plan_changes if at > patient.enrolled_at)
        later = [(moment, settings_after(moment)) for moment in sorted(moments)]
        return [(patient.enrolled_at, settings_after(None)), *later]


def _replaced_values(
    changes: Iterable[Mapping[str, Any]], fields: Collection[str]
) -> dict[str, Any]:
    """Return the old values of these fields. A limit that came from the plan was empty."""
    return {
        change["field"]: None if change.get("old_from_plan") else change["old"]
        for change in changes
        if change["field"] in fields
    }


def _undo(
    values: Mapping[str, Any], newest_first: Iterable[_Change], *, after: datetime | None
) -> dict[str, Any]:
    """Return the values as they were before the changes made after this time, or before all."""
    earlier = dict(values)
    for at, replaced in newest_first:
        if after is not None and at <= after:
            break
        earlier |= replaced
    return earlier
