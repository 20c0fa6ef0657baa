"""This module shows who would be flagged or cleared under other limits, and stores nothing.

It does what saving the limits would do, and rolls that back. So the answer comes from the rules
themselves, and respects what clinicians have already reviewed. Limits on recordings are not tried.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any

from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import QuerySet

from forecasting.methods.daily.settings import DailySettings
from forecasting.models import Run
from forecasting.nightly.judging import judge_again
from forecasting.nightly.schedule import due_night
from patients.flags.reading_check import flag_recent
from patients.ingest.sql import batched
from patients.limits import REQUIRED_LIMITS, Limits
from patients.models import CarePlan, Flag, Patient
from patients.models.people import lock_patients

MOST_PATIENTS = 5000
"""A preview answers within one request, so it tries no more patients than this."""
# This many patients are locked at a time: few enough not to hold up an urgent reading.
_PATIENTS_AT_ONCE = 100


@dataclass(frozen=True)
class Effect:
    """An Effect is the kinds of flag that other limits would raise and clear for one patient."""

    patient: Patient
    before: frozenset[str]
    after: frozenset[str]

    @property
    def raised(self) -> list[str]:
        return sorted(self.after - self.before)

    @property
    def cleared(self) -> list[str]:
        return sorted(self.before - self.after)

    @property
    def in_words(self) -> str:
        """Return a phrase such as "sustained high raised; predicted high cleared"."""
        changes = [(kind, "raised") for kind in self.raised]
        changes += [(kind, "cleared") for kind in self.cleared]
        return "; ".join(f"{Flag.Kind(kind).label.lower()} {verb}" for kind, verb in changes)


@dataclass(frozen=True)
class Preview:
    """A Preview lists the patients whose live flags would differ, in order of identifier."""

    patients: int
    patients_tried: int
    effects: list[Effect]

    @property
    def added(self) -> list[Patient]:
        """Return those who have no live flag, and would have one."""
        return [effect.patient for effect in self.effects if not effect.before]

    @property
    def removed(self) -> list[Patient]:
        """Return those who have a live flag, and would have none."""
        return [effect.patient for effect in self.effects if not effect.after]


def check_plan_limits(plan: CarePlan, limits: Mapping[str, Any]) -> None:
    """Raise ValidationError if the plan could not be saved with these limits."""
    values = plan.own_limits | dict(limits)
    for name in sorted(REQUIRED_LIMITS):
        if values[name] is None:
            raise ValidationError(f"{name} cannot be turned off.")
    try:
        Limits(**{name: value for name, value in values.items() if value is not None}).validate()
    except ValidationError as error:
        names = "".join(f"{name}: " for name in getattr(error, "error_dict", ()))
        raise ValidationError(f"On the plan {plan.code}, {names}{error.messages[0]}") from None


def preview_plan_limits(
    patients: QuerySet[Patient], limits: Mapping[str, Any], *, now: datetime
) -> Preview:
    """Try these limits on the patients' care plans. A patient's own limits still come first."""
    for plan in CarePlan.objects.filter(pk__in=patients.values("care_plan")):
        check_plan_limits(plan, limits)
    return _preview(patients, lambda patient: _set(patient.care_plan, limits), now)


def preview_own_settings(patient: Patient, values: Mapping[str, Any], *, now: datetime) -> Preview:
    """Try one patient with other limits of their own, or another care plan."""

    def change(copy: Patient) -> None:
        _set(copy, values)
        copy.limits.validate()

    return _preview(Patient.objects.filter(pk=patient.pk), change, now)


def _set(row: Patient | CarePlan, values: Mapping[str, Any]) -> None:
    for name, value in values.items():
        setattr(row, name, value)


def _preview(
    patients: QuerySet[Patient], change: Callable[[Patient], None], now: datetime
) -> Preview:
    living = patients.exclude(monitoring=Patient.Monitoring.DECEASED)
    keys = list(living.order_by("identifier").values_list("pk", flat=True)[:MOST_PATIENTS])
    effects = []
    for batch in batched(keys, _PATIENTS_AT_ONCE):
        with transaction.atomic():
            locked = lock_patients(batch)
            # Apply the rules under the present limits too, instead of reading the stored flags. A
            # reading that came since the night would otherwise look like an effect of the change.
            before = _kinds_flagged(batch, None, now)
            after = _kinds_flagged(batch, change, now)
        effects += [
            Effect(locked[key], frozenset(before[key]), frozenset(after[key]))
            for key in batch
            if before[key] != after[key]
        ]
    return Preview(living.count(), len(keys), effects)


@transaction.atomic
def _kinds_flagged(
    keys: Collection[int], change: Callable[[Patient], None] | None, now: datetime
) -> dict[int, set[str]]:
    """Return each patient's kinds of live flag after the change, and undo all that this wrote."""
    patients = lock_patients(keys)
    if change:
        for patient in patients.values():
            change(patient)
    flag_recent(patients, now=now)
    judge_again(patients, Run.objects.order_by("as_of").last() or _empty_night(now), now=now)
    kinds = defaultdict(set)
    live = Flag.objects.filter(patient__in=keys).exclude(status=Flag.Status.RESOLVED)
    for key, kind in live.values_list("patient", "kind"):
        kinds[key].add(kind)
    transaction.set_rollback(True)
    return kinds


def _empty_night(now: datetime) -> Run:
    """Return a night with no forecasts, so that a new site's means can be judged too."""
    return Run.objects.create(
        as_of=due_night(now), settings=asdict(DailySettings()), started_at=now
    )
