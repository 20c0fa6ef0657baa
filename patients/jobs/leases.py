"""Leases and retries, shared by jobs and by the night's chunks.

A piece of work is a database row with a `status`, a count of `attempts` and a `lease_until`. A
worker claims the row with one conditional UPDATE, so only one worker succeeds. If the worker
fails, it releases the row. If its process dies, the lease ends by itself. Either way another
worker may then claim the row, until `MAX_ATTEMPTS` are used up.
"""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from django.db.models import F, QuerySet

MAX_ATTEMPTS = 3

_RUNNING, _FAILED = "running", "failed"


class ProcessKilledError(Exception):
    """The process died on every attempt, so the work is marked as failed."""


@dataclass(frozen=True)
class Leases:
    """Leases claims and releases the rows of one table of work."""

    waiting_status: str
    """The status of a row that may be claimed."""
    error_field: str
    """The field that says why the last attempt failed."""

    def claim(self, free_row: QuerySet[Any], *, until: datetime, **fields: Any) -> bool:
        """Take the lease and count an attempt, or return False if the row is no longer free.

        Raise ProcessKilledError if no attempt is left. `fields` are stored with the claim.
        """
        claimed = free_row.filter(attempts__lt=MAX_ATTEMPTS).update(
            status=_RUNNING, attempts=F("attempts") + 1, lease_until=until, **fields
        )
        if claimed:
            return True
        # Work that kills its process leaves no error behind, only its count of attempts.
        error = {self.error_field: "The process died on every attempt."}
        if free_row.filter(attempts__gte=MAX_ATTEMPTS).update(status=_FAILED, **error):
            raise ProcessKilledError
        return False

    def release(self, held_row: QuerySet[Any], error: str, **fields: Any) -> None:
        """Give the row back after a failed attempt, or mark it as failed after the last one.

        `held_row` must match only while the caller holds the lease. Others read `error`, so it
        should give an exception's type and not its message, which may quote a reading.
        """
        fields[self.error_field] = error
        if not held_row.filter(attempts__gte=MAX_ATTEMPTS).update(status=_FAILED, **fields):
            held_row.update(status=self.waiting_status, **fields)
