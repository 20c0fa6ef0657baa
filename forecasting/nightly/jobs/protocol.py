"""The interface between a worker and the night's jobs, and the adding up of their results."""

from collections.abc import Callable, Mapping
from datetime import datetime
from typing import Any, ClassVar, Protocol

from forecasting.models import Run
from patients.flags.failures import FailedRules
from patients.models import DailySeries, Patient, Recording

Patients = Mapping[int, Patient]
Results = dict[str, Any]
"""Results are nested numbers that add up across chunks. The first key is the care team."""
Commit = Callable[[Patients, datetime], Results]
"""A Commit writes a chunk's work in one transaction, given its locked patients and the time."""


class NightlyJob(Protocol):
    """A worker builds each NightlyJob once per run, so it may keep what its chunks share."""

    INPUTS: ClassVar[type[DailySeries | Recording]]
    """A chunk is out of date once the revisions of its patients' rows here have changed."""

    def __init__(self, run: Run) -> None: ...

    def compute(self, patients: Patients) -> Commit:
        """Do the slow part outside any transaction, and return the function that stores it."""


def count_failures(failed: FailedRules, patients: Patients) -> Results:
    """Return results that count the flag rules that failed, by care team, patient key and rule.

    Results are stored, so they hold a patient's key and never their name or identifier.
    """
    failures = []
    for key, rule in failed.found:
        team = str(patients[key].team_id)
        failures.append({team: {"failures": 1, "failed_rules": {str(key): {rule: 1}}}})
    counts: Results = add_up(*failures)
    return counts


def add_up(*results: Any) -> Any:
    """Sum values of the same structure: numbers, lists by position, and dictionaries by key.

    For example, {"a": [1, 2]} and {"a": [3, 4], "b": 1} give {"a": [4, 6], "b": 1}.
    """
    if not results:
        return {}
    if isinstance(results[0], dict):
        keys = dict.fromkeys(key for each in results for key in each)
        totals = {}
        for key in keys:
            totals[key] = add_up(*(each[key] for each in results if key in each))
        return totals
    if isinstance(results[0], list):
        return [add_up(*place) for place in zip(*results, strict=True)]
    return sum(results)
