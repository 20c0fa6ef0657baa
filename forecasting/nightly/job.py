"""What a job of the night looks like to a worker."""

from collections.abc import Callable, Mapping
from datetime import datetime
from typing import Protocol

from forecasting.models import Run
from patients.models import Patient

Commit = Callable[[Mapping[int, Patient], datetime], None]
"""Writes a chunk's results, given its locked patients and the time, inside one transaction."""


class Job(Protocol):
    """Made once per run and worker, so it may keep what its chunks share."""

    def __init__(self, run: Run) -> None: ...

    def compute(self, patient_ids: list[int]) -> Commit:
        """Do the slow part, outside any transaction and without writing."""
