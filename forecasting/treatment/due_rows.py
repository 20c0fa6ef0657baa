"""This module adds to each patient on the due list what a clinician needs for the decision.

`treatment.due` makes that list, of the patients whose treatment should be looked at. A row adds
their present drugs, their mean readings since the last change of medication, and any low readings.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta

from forecasting.treatment.due import Due
from patients.care.medications import Medication, medication_histories, taken_on
from patients.care.summary import Stretch, stretch_of
from patients.models import Patient, Reading
from patients.rules.thresholds import MIN_DAYS_IN_WEEK

# Older readings say little about what a patient needs now.
LONGEST_PERIOD = timedelta(days=28)


@dataclass(frozen=True)
class DueRow:
    """A DueRow is a patient who is due, with their drugs and readings since the last change."""

    due: Due
    medications: list[Medication]
    first_day: date
    """The readings' first day: the one after the last change, but at most 28 days ago."""
    means: Stretch
    low_readings: list[Reading]
    """Those whose systolic pressure or pulse is beyond a low limit, newest first."""

    @property
    def has_too_few_readings(self) -> bool:
        return self.means.days_with_pressure < MIN_DAYS_IN_WEEK


def due_rows(listed: Sequence[Due], *, now: datetime) -> list[DueRow]:
    """Return a row for each of these entries, which should be one page of the list."""
    keys = [due.patient.pk for due in listed]
    medications = medication_histories(keys)
    # Read two days more, since a period begins at midnight in the patient's own time zone.
    earliest = now - LONGEST_PERIOD - timedelta(2)
    recent = Reading.objects.active().filter(patient__in=keys, measured_at__gte=earliest)
    readings = defaultdict(list)
    for reading in recent.order_by("-measured_at"):
        readings[reading.patient_id].append(reading)

    rows = []
    for due in listed:
        patient = due.patient
        today = patient.local_day(now)
        first_day = today - LONGEST_PERIOD
        if due.last_change and due.last_change <= today:
            first_day = max(first_day, due.last_change + timedelta(1))
        start = patient.start_of(first_day)
        own = [reading for reading in readings[patient.pk] if reading.measured_at >= start]
        taken = taken_on(today, medications[patient.pk])
        rows.append(DueRow(due, taken, first_day, stretch_of(patient, own), _low(patient, own)))
    return rows


def _low(patient: Patient, readings: Sequence[Reading]) -> list[Reading]:
    """Return the readings whose systolic pressure or pulse is beyond one of the low limits."""
    limits = {name: patient.limits.of_reading(name, "low") for name in ("systolic", "pulse")}

    def is_low(reading: Reading, measure: str) -> bool:
        value = getattr(reading, measure)
        if value is None:
            return False
        return any(limit.excess(value, at) is not None for limit, at in limits[measure].items())

    return [each for each in readings if is_low(each, "systolic") or is_low(each, "pulse")]
