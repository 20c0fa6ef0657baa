"""One process's attempt at a job: its steps, its lease, and how it ends.

A step commits together with the job's row, and only while that row names this attempt as its
runner. So a job that is killed, or taken over, neither loses nor repeats a step.

A step is one short transaction. The lease is this process's claim on the job, which lapses unless
it is renewed. A "tick" (`settings.TICK`) is the interval at which pending jobs are dispatched.
"""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from typing import Any

from django.conf import settings
from django.core.exceptions import ValidationError
from django.db import DatabaseError, InterfaceError, connection
from django.db.models import QuerySet
from django.utils import timezone

from patients.curation.states import ChangeReason
from patients.db.steps import Steps, step_rows
from patients.ingest.sql import batched
from patients.jobs.leases import MAX_ATTEMPTS, Leases
from patients.models import BulkJob
from patients.models.people import lock_patients
from patients.security import audit

Kind, Status = BulkJob.Kind, BulkJob.Status

LEASES = Leases(waiting_status=Status.WAITING, error_field="message")

FILE_KINDS = (Kind.IMPORT, Kind.ROSTER)
KINDS_WITH_INPUT = (*FILE_KINDS, Kind.EXCLUDE, Kind.RESTORE, Kind.MOVE)
"""These keep a file or a selection of readings in `job.parts`. A failure ends such a job for good
and deletes its input, and asking again starts a new job that does the rest."""

# Deleting a part of a job's input takes as long as deleting this many plain rows.
_COST_OF_A_PART = 1000
_SAVED_BY_A_STEP = ("state", "rows_done", "rows_in_all", "team_id", "report_id", "attempts")


class HeldError(ValidationError):
    """The job must not go on until somebody has acted. It is tried again at each tick."""


class TakenOverError(ValidationError):
    """Another process has taken the job over."""


class MustWaitError(Exception):
    """The job has to wait for another, and its caller cannot. It goes on in the background."""


class Runner(Steps):
    """A Runner is one process's attempt at a job.

    `is_taken_up` means that no request or command is waiting for this attempt, so the runner
    itself must write the audit log.
    """

    def __init__(self, job: BulkJob, *, is_taken_up: bool = False) -> None:
        super().__init__()
        self.job = job
        self.may_wait = True
        """Whether the attempt may sleep until another job has ended. A web request may not."""
        self._is_taken_up = is_taken_up
        self._held_row = BulkJob.objects.filter(pk=job.pk, runner=job.runner)

    @property
    def now(self) -> datetime:
        """Return the time that the job's creator gave, plus the time that has passed since."""
        asked_at = datetime.fromisoformat(self.job.state["at"])
        return asked_at + (timezone.now() - self.job.created_at)

    @property
    def why(self) -> ChangeReason:
        """Return who asked for the job and why. Imports and erasures have no reason."""
        assert self.job.by
        return ChangeReason(self.job.by, self.job.state["reason"], self.now)

    @contextmanager
    def step(self) -> Iterator[None]:
        """Run the block as one transaction, and save with it what it changes in `job`."""
        job, rows_before = self.job, self.job.rows_done
        with super().step():
            if not self._renew_lease():
                raise TakenOverError(f"Another process has taken over job {job.pk}, and goes on.")
            yield
            # Progress resets the count, so that only failures in a row use up the attempts.
            if job.rows_done > rows_before:
                job.attempts = 0
            self._held_row.update(**{name: getattr(job, name) for name in _SAVED_BY_A_STEP})

    @contextmanager
    def last_step(self, *, changed: Iterable[int] = ()) -> Iterator[None]:
        """Run the block as the job's last step, and finish. `changed` are as for `log_changes`."""
        self.log_changes(changed)
        with self.step():
            yield
            self.job.state, self.job.attempts = {"is_over": True}, 0
        self.wind_up()

    def log_changes(self, patients: Iterable[int]) -> None:
        """Write these patients to the audit log, unless a waiting request will do so."""
        user = self.job.by
        if self._is_taken_up and user:
            for keys in batched(list(patients), step_rows()):
                with self.step():
                    audit.record_changes(user.get_username(), f"job: {self.job.kind}", keys)

    def show_progress(self, rows_done: int, rows_in_all: int) -> None:
        self.job.rows_done = max(rows_done, self.job.rows_done)
        self.job.rows_in_all = rows_in_all

    def wind_up(self) -> None:
        """Delete the job's input, which may take several steps, and mark the job as done."""
        self.delete(self.job.parts.all(), cost=_COST_OF_A_PART)
        with self.step():
            self._held_row.update(status=Status.DONE, **finished_fields())

    def delete(
        self, rows: QuerySet, *, whose: int | None = None, cost: int = 1, counts: bool = False
    ) -> None:
        """Delete the rows in steps, under the lock of the patient `whose` they are.

        Each row takes as long as `cost` plain ones. With `counts`, they count as progress.
        """
        while True:
            # They are chosen before the step, since finding them may take longer than deleting.
            keys = list(rows.values_list("pk", flat=True)[: step_rows(cost)])
            if not keys:
                return
            with self.step():
                lock_patients([whose] if whose else [])
                # Through `rows`, in case one has gone to another patient since it was chosen.
                rows.filter(pk__in=keys).only("pk").delete()
                if counts:
                    self.job.rows_done += len(keys)

    @contextmanager
    def working(self) -> Iterator[None]:
        """Keep the lease alive during the block, and give the job back if the block fails."""
        try:
            with self._heartbeat():
                yield
        except BaseException as error:
            # If the database cannot be reached, the lease runs out instead.
            with suppress(DatabaseError, InterfaceError, TakenOverError):
                self.give_back(error)
            raise

    def give_back(self, error: BaseException) -> None:
        """End this attempt, and record what the error means for the job."""
        released = {"runner": None, "lease_until": timezone.now()}
        if isinstance(error, MustWaitError):
            self._held_row.update(status=Status.WAITING, attempts=0, **released)
            return
        if isinstance(error, ValidationError):
            message = " ".join(error.messages)
        else:
            message = f"Stopped by {type(error).__name__}."
        self.job.refresh_from_db()
        if isinstance(error, HeldError):
            self._held_row.update(status=Status.HELD, attempts=0, message=message, **released)
        elif self._is_ended_by(error):
            self.delete(self.job.parts.all(), cost=_COST_OF_A_PART)
            self._held_row.update(
                status=Status.FAILED, message=message, **released | finished_fields()
            )
        else:
            LEASES.release(self._held_row, message, **released)

    def _is_ended_by(self, error: BaseException) -> bool:
        """Return whether the error ends the job for good, so that nobody can resume it."""
        if isinstance(error, ValidationError):
            return True
        was_last_attempt = self.job.attempts >= MAX_ATTEMPTS
        was_cancelled = isinstance(error, KeyboardInterrupt)
        return self.job.kind in KINDS_WITH_INPUT and (was_last_attempt or was_cancelled)

    def _renew_lease(self) -> bool:
        return bool(self._held_row.update(lease_until=lease_end()))

    @contextmanager
    def _heartbeat(self) -> Iterator[None]:
        """Renew the lease from a thread: reading a large file may outlast it, with no step."""
        has_ended = threading.Event()

        def beat() -> None:
            while not has_ended.wait(settings.TICK.total_seconds() / 2):
                with suppress(DatabaseError):
                    self._renew_lease()
                connection.close()

        # Nobody else can see a job that is inside its caller's transaction.
        if not connection.in_atomic_block:
            threading.Thread(target=beat, name="heartbeat", daemon=True).start()
        try:
            yield
        finally:
            has_ended.set()


def finished_fields() -> dict[str, Any]:
    """Return the fields of a job that has just finished. Its state may have named a patient."""
    return {"finished_at": timezone.now(), "state": {}, "runner": None}


def lease_end() -> datetime:
    """Return when a job's lease ends if it is taken or renewed now."""
    return timezone.now() + 2 * settings.TICK
