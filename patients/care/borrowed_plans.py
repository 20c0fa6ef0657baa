"""Let a team edit its own care plan while another team's patients are on it.

Any team may choose any plan, but one team must not change the limits of another's patients. So
before the edit is saved, those patients (the "borrowers") move to a copy that keeps the plan as
it was.
"""

from datetime import datetime
from itertools import count

from django.contrib.auth.models import User
from django.db import transaction
from django.db.models import QuerySet

from patients.care.history import tracked_values
from patients.care.saving import save_patient, save_plan
from patients.models import CarePlan, CareTeam, Patient
from patients.models.people import lock_patients
from patients.rules.wording import dated

_LABELS = ("name", "code", "is_default")


def borrowers(plan: CarePlan, editor: User) -> QuerySet[Patient]:
    """Return the patients on the plan who are in none of the editor's teams."""
    return plan.patients.exclude(team__in=CareTeam.objects.visible_to(editor))


@transaction.atomic
def save_own_plan(plan: CarePlan, *, now: datetime, by: User) -> CarePlan | None:
    """Save the plan. Return the copy to which other teams' patients were moved, if any were."""
    stored = CarePlan.objects.filter(pk=plan.pk).first()
    copy = None
    if stored and _settings(stored) != _settings(plan):
        others = lock_patients(borrowers(stored, by).values_list("pk", flat=True))
        if others:
            copy = _unchanged_copy(stored, now)
            for patient in others.values():
                patient.care_plan = copy
                save_patient(patient, now=now, by=by)
    save_plan(plan, now=now, by=by)
    return copy


def _settings(plan: CarePlan) -> dict[str, object]:
    """Return the plan's fields that affect its patients, which is all but `_LABELS`."""
    return {name: value for name, value in tracked_values(plan).items() if name not in _LABELS}


def _unchanged_copy(plan: CarePlan, now: datetime) -> CarePlan:
    """Store a copy of the plan. It has no author, so it belongs to the teams that are on it."""
    copy = CarePlan(**{name: getattr(plan, name) for name in _settings(plan)})
    codes = (f"{plan.code[:40]}-v{number}" for number in count(1))
    copy.code = next(code for code in codes if not CarePlan.objects.filter(code=code).exists())
    copy.name = f"{plan.name[:70]} (as on {dated(now.date())})"
    save_plan(copy, now=now)
    return copy
