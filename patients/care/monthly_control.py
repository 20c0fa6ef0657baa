"""This module judges, for each patient and calendar month, whether their pressure was controlled.

A month is controlled if the patient has a mean pressure for it, and neither mean reaches the high
limit that they had at its end. The results are "tables": arrays with a row for each patient and a
column for each month, oldest first. They are computed from the stored daily means, and
`patients.care.months` turns them into the report.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime

import numpy as np
from django.db.models import Min
from django.db.models.functions import Length

from patients.arrays import Floats, Integers, Mask
from patients.care.past_settings import PastSettings, Settings
from patients.measures import PRESSURES
from patients.models import DailySeries, Patient

FEWEST_DAYS = 4
"""A month's mean pressure, and a baseline, need so many measured days."""
BASELINE_DAYS = 14
LEAVING_REASONS = (*Patient.EndedReason.values, "deceased", "not_given")
NOT_LEAVING = -1


def month_number(day: date) -> int:
    """Return the number of the day's month. Consecutive months have consecutive numbers."""
    return 12 * day.year + day.month - 1


def first_day_of(month: int) -> date:
    year, month_in_year = divmod(month, 12)
    return date(year, month_in_year + 1, 1)


@dataclass(frozen=True)
class MonthlyPressure:
    """A MonthlyPressure holds the systolic or the diastolic pressure by patient and month."""

    days: Integers
    mean: Floats
    """The mean of the daily means. It is NaN if too few days were measured."""
    change: Floats
    """The mean less that of the patient's first weeks. It is NaN until those have passed."""
    limit: Integers


class MonthlyControl:
    """MonthlyControl holds the tables of some patients, from the first month of any of them."""

    def __init__(self, patients: Sequence[Patient], *, now: datetime) -> None:
        keys = [patient.pk for patient in patients]
        with_days = DailySeries.objects.filter(patient__in=keys).alias(size=Length("packed"))
        with_days = with_days.filter(size__gt=0)
        first_readings = dict(with_days.values_list("patient").annotate(Min("first_day")))
        # Each patient's first month (enrolment, or an earlier reading), and their present month.
        starts = []
        for patient in patients:
            enrolled = patient.local_day(patient.enrolled_at)
            starts.append(month_number(min(enrolled, first_readings.get(patient.pk, enrolled))))
        presents = [month_number(patient.local_day(now)) for patient in patients]
        self.months = range(min(starts + presents), max(presents) + 1)

        shape = (len(patients), len(self.months))
        self.counted: Mask = np.zeros(shape, bool)
        """Whether the patient was in the programme at any time in the month."""
        self.leaving: Integers = np.full(shape, NOT_LEAVING)
        """In the month in which they left, the reason's place in `LEAVING_REASONS`."""
        self._limits = {name: np.zeros(shape, np.int64) for name in PRESSURES}
        self.pressures = {name: self._read_pressure(name, keys) for name in PRESSURES}

        past = PastSettings(keys)
        for row, patient in enumerate(patients):
            self._fill_row(row, patient, past.timeline(patient), starts[row], presents[row])

        pressures = self.pressures.values()
        is_measured = np.any([~np.isnan(each.mean) for each in pressures], axis=0)
        is_high = np.any([each.mean >= each.limit for each in pressures], axis=0)
        self.controlled: Mask = self.counted & is_measured & ~is_high
        self.uncontrolled: Mask = self.counted & is_high
        self.joining: Mask = self.counted.copy()
        """Whether they enrolled in the month, or came back in it after they had left."""
        # Keep a month only if the patient did not count in the one before, or left in it.
        self.joining[:, 1:] &= ~self.counted[:, :-1] | (self.leaving[:, :-1] != NOT_LEAVING)

    def _read_pressure(self, measure: str, patients: Sequence[int]) -> MonthlyPressure:
        """Return one pressure's monthly means, and their change from each patient's baseline."""
        # `daily` has a row for each patient and a column for each day. `columns` has the column at
        # which each month starts, and then the end of the last.
        edges = [first_day_of(month) for month in (*self.months, self.months.stop)]
        columns = np.array([(edge - edges[0]).days for edge in edges])
        rows = {key: row for row, key in enumerate(patients)}
        daily = np.full((len(patients), columns[-1]), np.nan)
        baselines = np.full(len(patients), np.nan)
        baseline_ends = np.zeros(len(patients), np.int64)
        stored = DailySeries.objects.filter(patient__in=patients, measure=measure)
        for key, first_day, packed in stored.values_list("patient", "first_day", "packed"):
            start = (first_day - edges[0]).days
            # Skip a damaged series, which the nightly run reports. Also skip one that now starts
            # before the first month, as it can while an import is running.
            if start < 0 or len(packed) % DailySeries.MEAN.itemsize:
                continue
            means = np.frombuffer(packed, DailySeries.MEAN)[: max(columns[-1] - start, 0)]
            daily[rows[key], start : start + len(means)] = means
            baselines[rows[key]], length = _baseline(means)
            baseline_ends[rows[key]] = start + length

        is_measured = ~np.isnan(daily)
        daily[~is_measured] = 0
        days = np.add.reduceat(is_measured, columns[:-1], axis=1, dtype=np.int64)
        totals = np.add.reduceat(daily, columns[:-1], axis=1)
        # Rounded, so that float error cannot put a mean of exactly 135 below 135.
        mean = np.where(days >= FEWEST_DAYS, totals / np.maximum(days, 1), np.nan).round(6)
        is_after_baseline = columns[:-1] >= baseline_ends[:, None]
        change = np.where(is_after_baseline, mean - baselines[:, None], np.nan)
        return MonthlyPressure(days, mean, change, self._limits[measure])

    def _fill_row(
        self,
        row: int,
        patient: Patient,
        timeline: Sequence[tuple[datetime, Settings]],
        start: int,
        present: int,
    ) -> None:
        """Fill in when one patient counts, and by which limits, from `start` to `present`."""
        first = self.months.start
        # The settings at enrolment also cover any earlier months with readings.
        periods = [(start - first, timeline[0][1])]
        for moment, settings in timeline[1:]:
            periods.append((max(month_number(patient.local_day(moment)), start) - first, settings))
        end_of_row = present + 1 - first
        # A period is (its first column, its settings), and lasts until the next one's first column.
        ends = [min(column, end_of_row) for column, _ in periods[1:]] + [end_of_row]

        if periods[0][1].has_left:
            # They had left before their first recorded change, so the date is unknown. Count them
            # up to the last month with a pressure reading.
            measured = np.flatnonzero(self.pressures["systolic"].days[row, : ends[0]])
            last = int(measured.max(initial=periods[0][0]))
            self.counted[row, periods[0][0] : last + 1] = True
        for (column, settings), end in zip(periods, ends, strict=True):
            if not settings.has_left:
                # The month in which this period ends counts too, as they were in for part of it.
                self.counted[row, column : min(end + 1, end_of_row)] = True
        for (column, settings), end in zip(periods, ends, strict=True):
            # A month is judged by the settings with which it ended.
            self._limits["systolic"][row, column:end] = settings.high_systolic
            self._limits["diastolic"][row, column:end] = settings.high_diastolic
            if settings.outside_programme:
                self.counted[row, column:end] = False
            elif settings.has_left and self.counted[row, column:end].any():
                last = column + int(np.flatnonzero(self.counted[row, column:end])[-1])
                self.leaving[row, last] = LEAVING_REASONS.index(_leaving_reason(settings))


def _baseline(means: Floats) -> tuple[float, int]:
    """Return the mean of a series' first weeks, and how many days those are.

    They are the first 14 days, or as many more as it takes to reach 4 measured days.
    """
    length = BASELINE_DAYS
    measured = [mean for mean in means[:length].tolist() if not math.isnan(mean)]
    if len(measured) < FEWEST_DAYS:
        places = np.flatnonzero(~np.isnan(means))[:FEWEST_DAYS]
        if len(places) < FEWEST_DAYS:
            return np.nan, length
        measured, length = means[places].tolist(), int(places[-1]) + 1
    return sum(measured) / len(measured), length


def _leaving_reason(settings: Settings) -> str:
    if settings.monitoring == Patient.Monitoring.DECEASED:
        return "deceased"
    return settings.ended_reason or "not_given"
