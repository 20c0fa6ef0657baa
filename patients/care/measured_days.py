"""This module counts the days on which patients measured, by how the readings were entered.

The database does the counting, because a team's month can hold a hundred thousand readings.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta

from django.db.models import Case, Count, Q, When

from patients.ingest.sql import batched
from patients.measures import MEASURES
from patients.models import Patient, Reading


@dataclass(frozen=True)
class DayCounts:
    """DayCounts are one patient's days with a reading of any measure, in their own time zone."""

    measured: int = 0
    device: int = 0
    """The days with a reading that is known to come from a device."""
    typed: int = 0
    """The days on which every reading was typed in."""


def count_days(
    patients: Iterable[Patient], first_day: date, last_day: date
) -> dict[int, DayCounts]:
    """Return each patient's counts over these days, both included."""
    # One more day is listed, since its midnight ends the last day.
    days = [first_day + timedelta(offset) for offset in range((last_day - first_day).days + 2)]
    # Patients who have lived in the same zones share their midnights, and so share a query.
    by_zones = defaultdict(list)
    for patient in patients:
        by_zones[patient.time_zone, str(patient.earlier_zones)].append(patient)
    by_midnights: dict[tuple[datetime, ...], list[int]] = defaultdict(list)
    for group in by_zones.values():
        midnights = tuple(group[0].start_of(day).astimezone(UTC) for day in days)
        by_midnights[midnights] += [patient.pk for patient in group]

    counts: dict[int, DayCounts] = defaultdict(DayCounts)
    for midnights, keys in by_midnights.items():
        for batch in batched(keys):
            counts |= _count(batch, midnights)
    return counts


def _count(patients: Iterable[int], midnights: tuple[datetime, ...]) -> dict[int, DayCounts]:
    """Count the days that lie between these midnights."""
    # This SQL expression gives a reading the index of its day: the first that ends after it.
    day = Case(*(When(measured_at__lt=end, then=place) for place, end in enumerate(midnights[1:])))
    readings = Reading.objects.active().filter(
        patient__in=patients, measured_at__gte=midnights[0], measured_at__lt=midnights[-1]
    )
    # Leave out readings whose measures are all NULL. Those are notes that came without a value.
    readings = readings.exclude(**dict.fromkeys(MEASURES))
    rows = readings.values_list("patient").annotate(
        measured=Count(day, distinct=True),
        device=Count(day, distinct=True, filter=Q(entry=Reading.Entry.DEVICE)),
        not_typed=Count(day, distinct=True, filter=~Q(entry=Reading.Entry.TYPED)),
    )
    return {
        patient: DayCounts(measured, device, typed=measured - not_typed)
        for patient, measured, device, not_typed in rows
    }
