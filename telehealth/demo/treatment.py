"""This module gives the demo's synthetic cohort some months of treatment.

Patients join at different times, their doses are changed and some are discharged, so that the
due list and the monthly report have something to show. The drugs are made up.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta

from django.contrib.auth.models import User

from patients.care.events import record_event
from patients.care.medications import change_medication
from patients.care.saving import save_patient
from patients.formats.rows import Row
from patients.models import Event, Patient
from telehealth.demo.cohort import Story, day_of_treatment, number_of, story_of

FIRST_DRUG, SECOND_DRUG = "Synthetic drug A", "Synthetic drug B"
_REASONS = (*["controlled"] * 5, "transferred", "withdrew", "lost")


@dataclass(frozen=True)
class Programme:
    """A Programme says when each synthetic patient joins, is treated and leaves."""

    days: int
    last_day: date
    seed: int

    def while_enrolled(self, rows: Iterable[Row]) -> Iterator[Row]:
        """Yield the readings that were taken between a patient's joining and their leaving."""
        for row in rows:
            number = number_of(row.patient)
            last_day = self._leaves_on(number) or self.last_day
            if self._joins_on(number) <= row.measured_at.date() <= last_day:
                yield row

    def record(self, patient: Patient, *, by: User) -> None:
        """Store the patient's doses, contacts and discharge, each as if on its own day."""
        number = number_of(patient.identifier)
        patient.enrolled_at = patient.start_of(self._joins_on(number))
        if story_of(number) is not Story.NEW:
            patient.save(update_fields=["enrolled_at"])
        for day, drug, dose in self._doses(number):
            noon = patient.start_of(day) + timedelta(hours=12)
            change_medication(patient, name=drug, dose=dose, day=day, by=by, now=noon)
            record_event(
                patient,
                kind=Event.Kind.CONTACT,
                day=day,
                text="Rang about the dose (synthetic)",
                minutes=10 + number % 15,
                by=by,
                now=noon,
            )
        leaves_on = self._leaves_on(number)
        if leaves_on:
            patient.monitoring = Patient.Monitoring.ENDED
            patient.ended_reason = _REASONS[number // 3 % len(_REASONS)]
            save_patient(patient, now=patient.start_of(leaves_on) + timedelta(hours=23), by=by)

    def _day(self, place: int) -> date:
        return self.last_day - timedelta(self.days - 1 - place)

    def _joins_on(self, number: int) -> date:
        is_late = story_of(number) is Story.STEADY and number % 3 == 1
        return self._day(number * 17 % (self.days - 60) if is_late else 0)

    def _leaves_on(self, number: int) -> date | None:
        # Patients 10 to 13 have the wearable recordings, so nobody up to 13 is discharged.
        if story_of(number) is Story.STEADY and number % 3 == 0 and number > 13:
            return self.last_day - timedelta(5 + number * 11 % 100)
        return None

    def _doses(self, number: int) -> list[tuple[date, str, str]]:
        story = story_of(number)
        if story is Story.TREATED:
            raised_on = self._day(day_of_treatment(number, days=self.days, seed=self.seed))
            return [(self._day(0), FIRST_DRUG, "5 mg"), (raised_on, FIRST_DRUG, "10 mg")]
        if story in (Story.UNCONTROLLED, Story.CRISIS):
            return [
                (self.last_day - timedelta(75), FIRST_DRUG, "5 mg"),
                (self.last_day - timedelta(45), FIRST_DRUG, "10 mg"),
                (self.last_day - timedelta(16), SECOND_DRUG, "2.5 mg"),
            ]
        if story is Story.OVERTREATED:
            return [(self.last_day - timedelta(24), SECOND_DRUG, "10 mg")]
        return []
