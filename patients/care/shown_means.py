"""The recent means that pages show to people.

They differ from the API's summary in two ways. They are not rounded, so that a page rounds only
once. And there is no mean from too few days, since "7-day mean" would then claim too much.
"""

from collections.abc import Collection
from datetime import date, timedelta
from statistics import fmean

from patients.care.summary import means_by_day
from patients.models import Patient
from patients.rules.thresholds import MIN_DAYS_IN_WEEK

ALL_DAY = range(24)
_LONGEST_DAYS = 30


class ShownMeans:
    """A ShownMeans gives a patient's means over periods of up to 30 days that end on `last_day`."""

    def __init__(self, patient: Patient, last_day: date) -> None:
        self.patient, self.last_day = patient, last_day
        start = patient.start_of(last_day - timedelta(_LONGEST_DAYS - 1))
        end = patient.start_of(last_day + timedelta(1))
        readings = patient.readings.active().filter(measured_at__gte=start, measured_at__lt=end)
        self._timed = [(patient.local_time(each.measured_at), each) for each in readings]

    def daily(self, measure: str, days: int, hours: Collection[int] = ALL_DAY) -> list[float]:
        """Return the mean of each measured day, from the readings taken in these hours."""
        readings = [
            reading
            for at, reading in self._timed
            if (self.last_day - at.date()).days < days and at.hour in hours
        ]
        return list(means_by_day(self.patient, readings, measure).values())

    def of(
        self, measures: Collection[str], days: int, hours: Collection[int] = ALL_DAY
    ) -> dict[str, float | None]:
        """Return each measure's mean of daily means, or None if too few days were measured."""
        daily = {measure: self.daily(measure, days, hours) for measure in measures}
        return {
            measure: fmean(means) if len(means) >= MIN_DAYS_IN_WEEK else None
            for measure, means in daily.items()
        }
