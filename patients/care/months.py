"""This module makes the monthly report: a row for each month, and one for each of its patients.

Nothing is stored. A past month is worked out from its readings and from the settings that each
patient then had, so it changes only if a reading of that time arrives or is corrected.

Patients are read in "blocks" of 500. `MonthlyControl` computes a block's arrays, with a row for
each patient and a column for each month. A month's "number" is 12 * year + month - 1.
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np
from django.contrib.auth.models import User
from django.db.models import QuerySet, Sum

from patients.care.measured_days import count_days
from patients.care.monthly_control import (
    LEAVING_REASONS,
    NOT_LEAVING,
    MonthlyControl,
    first_day_of,
    month_number,
)
from patients.measures import PRESSURES
from patients.models import Event, Patient

CAUTION = (
    "People tend to be enrolled while their pressure is unusually high, so it would have fallen "
    "somewhat without treatment (regression to the mean). The change since their first weeks "
    "overstates what the programme did."
)
STATUSES = ("controlled", "uncontrolled", "unmeasured")
_PATIENTS_AT_ONCE = 500
_FIELDS_USED = (
    *("identifier", "name", "time_zone", "earlier_zones", "enrolled_at", "care_plan"),
    *("monitoring", "ended_reason", "high_systolic", "high_diastolic"),
)


@dataclass(frozen=True)
class Month:
    """A Month sums up everybody who was in the programme at any time in one calendar month."""

    month: str
    """Such as "2026-11"."""
    patients: int
    controlled: int
    uncontrolled: int
    unmeasured: int
    enrolled: int
    discharged: int
    discharges: dict[str, int]
    """By reason."""
    patients_with_change: int
    systolic_change: float | None
    """The mean over those patients of the month's pressure less that of their first weeks."""
    diastolic_change: float | None

    @property
    def first_day(self) -> date:
        return date.fromisoformat(f"{self.month}-01")

    @property
    def share_controlled(self) -> float | None:
        """Return the share of all the month's patients, so that not measuring cannot raise it."""
        return round(self.controlled / self.patients, 3) if self.patients else None


@dataclass(frozen=True)
class PatientMonth:
    """A PatientMonth is one patient's row in one month's report. Pressures are in mmHg."""

    month: str
    patient: Patient
    status: str
    device_days: int
    measured_days: int
    minutes: int
    typed_days: int
    pressure_days: int
    systolic: float | None
    diastolic: float | None
    high_systolic: int
    high_diastolic: int
    systolic_change: float | None
    diastolic_change: float | None
    enrolled: bool
    discharged: str | None
    """The reason, if they left in this month."""

    @property
    def identifier(self) -> str:
        """Return what the rows are ordered by."""
        return self.patient.identifier


def parse_month(text: str) -> date:
    """Return the first day of a month that is written as "2026-11", or raise ValueError."""
    if not re.fullmatch(r"(19|2[0-9])[0-9]{2}-(0[1-9]|1[0-2])", text):
        raise ValueError("Write a month as 2026-11.")
    return date.fromisoformat(f"{text}-01")


def months(patients: QuerySet[Patient], *, now: datetime) -> list[Month]:
    """Return the figures of these patients for every month from their first, oldest first."""
    totals: dict[int, Counter[str]] = defaultdict(Counter)
    for block in _blocks(patients):
        for month, sums in _sums_by_month(MonthlyControl(block, now=now)):
            totals[month].update(sums)
    first = min((month for month, sums in totals.items() if sums["patients"]), default=None)
    if first is None:
        return []
    return [_month(month, totals[month]) for month in range(first, max(totals) + 1)]


def patient_months(
    patients: QuerySet[Patient], month: date, *, now: datetime, most: int | None = None
) -> list[PatientMonth]:
    """Return the month's row of each of these patients who counts in it, in order of identifier.

    With `most`, only the first so many rows are worked out.
    """
    rows: list[PatientMonth] = []
    for block in _blocks(patients):
        wanted = None if most is None else most - len(rows)
        rows += _rows(block, MonthlyControl(block, now=now), month_number(month), wanted)
        if len(rows) == most:
            break
    return rows


def patients_of(user: User, team: str | None = None) -> QuerySet[Patient]:
    """Return the patients of the user's care teams, or of the one of them that has this name."""
    patients = Patient.objects.visible_to(user)
    return patients.filter(team__name=team) if team else patients


def all_patient_months(patients: QuerySet[Patient], *, now: datetime) -> Iterator[PatientMonth]:
    """Yield these patients' rows of every month."""
    for block in _blocks(patients):
        control = MonthlyControl(block, now=now)
        for month in control.months:
            yield from _rows(block, control, month)


def _blocks(patients: QuerySet[Patient]) -> Iterator[Sequence[Patient]]:
    """Yield the patients in order of identifier, as many at a time as one table should hold."""
    ordered = patients.only(*_FIELDS_USED).order_by("identifier")
    block = list(ordered[:_PATIENTS_AT_ONCE])
    while block:
        yield block
        block = list(ordered.filter(identifier__gt=block[-1].identifier)[:_PATIENTS_AT_ONCE])


def _sums_by_month(control: MonthlyControl) -> Iterator[tuple[int, dict[str, float]]]:
    """Yield each month's number with its counts and totals, which can be added over blocks."""
    tables = {
        "patients": control.counted,
        "controlled": control.controlled,
        "uncontrolled": control.uncontrolled,
        "enrolled": control.joining,
    }
    for place, reason in enumerate(LEAVING_REASONS):
        tables[f"left: {reason}"] = control.leaving == place
    sums = {name: table.sum(axis=0).tolist() for name, table in tables.items()}
    for name, pressure in control.pressures.items():
        has_change = control.counted & ~np.isnan(pressure.change)
        # "changes" counts the patients who have a change, and "change" adds those changes up.
        sums[f"{name} changes"] = has_change.sum(axis=0).tolist()
        sums[f"{name} change"] = pressure.change.sum(axis=0, where=has_change).tolist()
    for column, month in enumerate(control.months):
        yield month, {name: by_month[column] for name, by_month in sums.items()}


def _month(number: int, sums: Counter[str]) -> Month:
    def mean_change(name: str) -> float | None:
        count = sums[f"{name} changes"]
        return _rounded(sums[f"{name} change"] / count) if count else None

    discharges = {reason: sums[f"left: {reason}"] for reason in LEAVING_REASONS}
    return Month(
        month=f"{first_day_of(number):%Y-%m}",
        patients=sums["patients"],
        controlled=sums["controlled"],
        uncontrolled=sums["uncontrolled"],
        unmeasured=sums["patients"] - sums["controlled"] - sums["uncontrolled"],
        enrolled=sums["enrolled"],
        discharged=sum(discharges.values()),
        discharges=discharges,
        patients_with_change=sums["systolic changes"],
        systolic_change=mean_change("systolic"),
        diastolic_change=mean_change("diastolic"),
    )


def _rows(
    block: Sequence[Patient], control: MonthlyControl, month: int, most: int | None = None
) -> Iterator[PatientMonth]:
    """Yield one month's row for each patient of the block who counts in it, up to `most`."""
    if month not in control.months:
        return
    column = month - control.months.start
    places = np.flatnonzero(control.counted[:, column])[:most]
    counted = {row: block[row] for row in places.tolist()}
    first_day, last_day = first_day_of(month), first_day_of(month + 1) - timedelta(1)
    days = count_days(counted.values(), first_day, last_day)
    events = Event.objects.filter(patient__in=counted.values(), day__range=(first_day, last_day))
    minutes = dict(events.values_list("patient").annotate(total=Sum("minutes", default=0)))
    systolic, diastolic = (control.pressures[name] for name in PRESSURES)

    for row, patient in counted.items():
        cell = (row, column)
        if control.controlled[cell]:
            status = "controlled"
        elif control.uncontrolled[cell]:
            status = "uncontrolled"
        else:
            status = "unmeasured"
        reason = int(control.leaving[cell])
        yield PatientMonth(
            month=f"{first_day:%Y-%m}",
            patient=patient,
            status=status,
            device_days=days[patient.pk].device,
            measured_days=days[patient.pk].measured,
            minutes=minutes.get(patient.pk, 0),
            typed_days=days[patient.pk].typed,
            pressure_days=int(max(systolic.days[cell], diastolic.days[cell])),
            systolic=_rounded(systolic.mean[cell]),
            diastolic=_rounded(diastolic.mean[cell]),
            high_systolic=int(systolic.limit[cell]),
            high_diastolic=int(diastolic.limit[cell]),
            systolic_change=_rounded(systolic.change[cell]),
            diastolic_change=_rounded(diastolic.change[cell]),
            enrolled=bool(control.joining[cell]),
            discharged=None if reason == NOT_LEAVING else LEAVING_REASONS[reason],
        )


def _rounded(value: float) -> float | None:
    # Adding zero turns -0.0 into 0.0.
    return None if math.isnan(value) else round(float(value), 1) + 0.0
