"""This module sums up a patient's recent means, and counts the days on which they measured."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from statistics import fmean

from patients.measures import MEASURES
from patients.models import Patient, Reading
from patients.rules.wording import days_to

MORNING_HOURS = range(4, 12)
# The evening runs from 17:00 to 04:00.
EVENING_HOURS = (*range(17, 24), *range(4))
Means = dict[str, float | None]


@dataclass(frozen=True)
class Stretch:
    """A Stretch holds a patient's means over some days, by measure.

    They are means of daily means, so that a day with many readings counts once.
    """

    all_day: Means
    morning: Means
    evening: Means
    days_with_pressure: int
    share_in_range: float | None
    """The share of those days on which the mean pressure was within the patient's limits."""
    label: str = ""
    """The days in words. A flag's mean is of the days up to its night, and so can differ."""


@dataclass(frozen=True)
class DaysWithReadings:
    """DaysWithReadings counts a period's measured days, by how the readings were entered.

    A day may have readings of several kinds, so the kinds can add up to more than `any`.
    """

    first_day: date
    last_day: date
    any: int
    device: int
    typed: int
    unknown: int


@dataclass(frozen=True)
class Summary:
    """A Summary is what the patient's page and `summary/` say of their recent readings."""

    last_7_days: Stretch
    last_30_days: Stretch
    days_with_readings: DaysWithReadings


def summarise(patient: Patient, *, last_day: date, first_day: date | None = None) -> Summary:
    """Return the means of the 7 and the 30 days that end on `last_day`.

    Measured days are counted from `first_day`, or else over the 30 days.
    """
    first_day = first_day or last_day - timedelta(29)
    # A note that came without a value is no measurement.
    counted = [
        each for each in _readings(patient, first_day, last_day) if any(each.values.in_order())
    ]

    def count_days(readings: Iterable[Reading]) -> int:
        return len({patient.local_day(each.measured_at) for each in readings})

    by_entry = {
        entry: count_days(each for each in counted if each.entry == entry)
        for entry in Reading.Entry.values
    }
    return Summary(
        _stretch(patient, 7, last_day),
        _stretch(patient, 30, last_day),
        DaysWithReadings(first_day, last_day, count_days(counted), **by_entry),
    )


def means_by_day(patient: Patient, readings: Iterable[Reading], measure: str) -> dict[date, float]:
    """Return the measure's mean on each of the patient's own days that these readings fall on."""
    days = defaultdict(list)
    for reading in readings:
        value = getattr(reading, measure)
        if value is not None:
            days[patient.local_day(reading.measured_at)].append(value)
    return {day: fmean(values) for day, values in days.items()}


def _readings(patient: Patient, first_day: date, last_day: date) -> list[Reading]:
    start, end = (patient.start_of(day) for day in (first_day, last_day + timedelta(1)))
    return list(patient.readings.active().filter(measured_at__gte=start, measured_at__lt=end))


def _stretch(patient: Patient, length: int, last_day: date) -> Stretch:
    readings = _readings(patient, last_day - timedelta(length - 1), last_day)
    return stretch_of(patient, readings, label=days_to(length, last_day))


def stretch_of(patient: Patient, readings: Sequence[Reading], *, label: str = "") -> Stretch:
    """Return the means of these readings: over all of the day, mornings and evenings."""

    local_times = [patient.local_time(reading.measured_at) for reading in readings]

    def by_day(hours: Sequence[int]) -> dict[str, dict[date, float]]:
        values: dict[str, dict[date, list[float]]] = {name: defaultdict(list) for name in MEASURES}
        for reading, local_time in zip(readings, local_times, strict=True):
            if local_time.hour not in hours:
                continue
            for measure in MEASURES:
                value = getattr(reading, measure)
                if value is not None:
                    values[measure][local_time.date()].append(value)
        return {
            measure: {day: fmean(of_day) for day, of_day in days.items()}
            for measure, days in values.items()
        }

    def means(days: dict[str, dict[date, float]]) -> Means:
        return {
            name: round(fmean(each.values()), 1) if each else None for name, each in days.items()
        }

    days, limits = by_day(range(24)), patient.limits
    in_range = [
        limits.low_systolic <= systolic < limits.high_systolic
        and days["diastolic"].get(day, 0) < limits.high_diastolic
        for day, systolic in days["systolic"].items()
    ]
    share = round(fmean(in_range), 3) if in_range else None
    return Stretch(
        means(days),
        means(by_day(MORNING_HOURS)),
        means(by_day(EVENING_HOURS)),
        len(in_range),
        share,
        label,
    )
