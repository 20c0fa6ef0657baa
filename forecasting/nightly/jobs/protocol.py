"""What a job of the night looks like to a worker."""

from collections.abc import Callable, Mapping
from datetime import datetime
from typing import Any, ClassVar, Protocol

from forecasting.models import Run
from patients.flags.failures import FailedRules
from patients.models import DailySeries, Patient, Recording

Patients = Mapping[int, Patient]
Results = dict[str, Any]
"""Nested numbers that add up across chunks, keyed first by care team."""
Commit = Callable[[Patients, datetime], Results]
"""Writes a chunk's work, given its locked patients and the time, inside one transaction."""


class NightlyJob(Protocol):
    """Made once per run and worker, so it may keep what its chunks share."""

    INPUTS: ClassVar[type[DailySeries | Recording]]
    """A chunk is out of date once the revisions of its patients' rows here have changed."""

    def __init__(self, run: Run) -> None: ...

    def compute(self, patients: Patients) -> Commit:
        """Do the slow part, outside any transaction."""


def count_failures(failed: FailedRules, patients: Patients) -> Results:
    """The patient's key is all that is kept of them, as in the access log."""
    counts: Results = add_up(
        *(
            {str(patients[key].team_id): {"failures": 1, "failed_rules": {str(key): {what: 1}}}}
            for key, what in failed.found
        )
    )
    return counts


def add_up(*results: Any) -> Any:
    """Sum numbers, lists and dictionaries of them place by place."""
    if not results:
        return {}
    if isinstance(results[0], dict):
        keys = dict.fromkeys(key for each in results for key in each)
        return {key: add_up(*(each[key] for each in results if key in each)) for key in keys}
    if isinstance(results[0], list):
        return [add_up(*place) for place in zip(*results, strict=True)]
    return sum(results)
