"""The job that checks single readings against the limits."""

from collections.abc import Mapping
from datetime import datetime

from forecasting.models import Run
from forecasting.nightly.job import Commit
from patients.flags.single_readings import flag_night
from patients.models import Patient


class ReadingsJob:
    def __init__(self, run: Run) -> None:
        self._run = run

    def compute(self, patient_ids: list[int]) -> Commit:
        return self._commit

    def _commit(self, patients: Mapping[int, Patient], now: datetime) -> None:
        if self._run.is_newest():
            flag_night(patients, as_of=self._run.as_of, now=now)
