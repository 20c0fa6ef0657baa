"""This module lets a back-test replay the past under limits that have not been adopted.

It serves `telehealth backtest daily --limit NAME=VALUE`. The limits that are given there are called
the tried limits, and stand in for those of every care plan. Nothing is stored.
"""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from django.core.exceptions import ValidationError
from django.db.models import Count

from forecasting.evaluation.findings import Table
from forecasting.treatment.preview import check_plan_limits
from patients.limits import LIMIT_NAMES, Limits
from patients.measures import TABLE
from patients.models import CarePlan, Patient, Reading
from patients.refusals import quoted


def parse_limit(text: str) -> tuple[str, Any]:
    """Return the name and value in "NAME=VALUE", or raise ValidationError. "off" gives None."""
    name, has_value, value = (part.strip() for part in text.partition("="))
    if not (has_value and value):
        raise ValidationError("Write a limit as NAME=VALUE, such as high_systolic=130.")
    if name not in LIMIT_NAMES:
        raise ValidationError(
            f"No limit is called {quoted(name)}; there are {', '.join(LIMIT_NAMES)}."
        )
    field: Any = CarePlan._meta.get_field(name)
    try:
        return name, None if value == "off" else field.to_python(value)
    except ValidationError as error:
        raise ValidationError(f"{name}: {error.messages[0]}") from None


def limits_under(patients: Mapping[int, Patient], tried: Mapping[str, Any]) -> dict[int, Limits]:
    """Return each patient's limits if their plan had these. Their own limits still come first."""
    plans = {patient.care_plan_id: patient.care_plan for patient in patients.values()}
    planned = {}
    for key, plan in plans.items():
        check_plan_limits(plan, tried)
        values = plan.own_limits | dict(tried)
        planned[key] = {name: at for name, at in values.items() if at is not None}
    return {
        key: Limits(**planned[patient.care_plan_id] | patient.own_limits)
        for key, patient in patients.items()
    }


def in_words(tried: Mapping[str, Any]) -> str:
    """Return the tried limits as text, in the form that `parse_limit` reads."""
    return ", ".join(f"{name}={'off' if at is None else f'{at:g}'}" for name, at in tried.items())


def single_readings_tables(
    present: Mapping[int, Limits], tried: Mapping[int, Limits]
) -> list[Table]:
    """Return a table of how many stored readings are beyond the present and the tried limits.

    It covers the limits on single readings that the trial changes. If there are none, the list is
    empty. Both arguments are by patient key.
    """
    rows = []
    for measure, row in TABLE.items():
        for limit in row.limits:
            name = limit.name
            differs = any(getattr(present[key], name) != getattr(tried[key], name) for key in tried)
            if limit.level == "mean" or not differs:
                continue
            readings = Reading.objects.active().exclude(**{measure: None})
            # Each item is (patient key, value, number of readings with that value).
            counts = list(readings.values_list("patient", measure).annotate(Count("pk")))
            for label, limits in (("as it is", present), ("as tried", tried)):
                beyond = Counter[int]()
                for key, value, count in counts:
                    if key not in limits:
                        continue
                    if limit.excess(value, getattr(limits[key], name)) is not None:
                        beyond[key] += count
                rows.append([f"{name} {label}", str(beyond.total()), str(len(beyond))])
    note = "Each counts, although a flag may hold many readings and a repeat may calm one."
    header = ["Limit", "Readings beyond it", "Patients"]
    return [Table("Single readings", header, rows, note)] if rows else []
