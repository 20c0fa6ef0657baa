"""The night's job that checks single readings against the limits.

Only the newest night may change flags, so for an older night it does nothing.
"""

from datetime import datetime

from forecasting.models import Run
from forecasting.nightly.jobs.protocol import Commit, Patients, Results, count_failures
from patients.flags.failures import FailedRules
from patients.flags.reading_check import flag_night
from patients.models import DailySeries


class ReadingsJob:
    """This job has nothing slow to compute, so it does all its work in the commit."""

    INPUTS = DailySeries

    def __init__(self, run: Run) -> None:
        self._run = run

    def compute(self, patients: Patients) -> Commit:
        return self._commit

    def _commit(self, patients: Patients, now: datetime) -> Results:
        failed = FailedRules()
        if self._run.is_newest():
            flag_night(patients, as_of=self._run.as_of, now=now, failed=failed)
        return count_failures(failed, patients)
