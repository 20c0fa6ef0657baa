"""Bulk jobs: work in short steps, with which any process can go on.

A step commits together with the job's row, and only while that row names its runner. So a job that
is killed, or taken over, neither loses nor repeats a step. A kind's work is one function of a
`Runner`. It is called from the top each time, and does what is left.
"""

import logging
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from datetime import datetime
from typing import Any

from django.conf import settings
from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.db import DatabaseError, InterfaceError, connection, transaction
from django.db.models import F, Q, QuerySet
from django.utils import timezone
from django.utils.module_loading import import_string

from patients.curation.states import ChangeReason
from patients.db.steps import Steps, step_rows
from patients.ingest.sql import batched
from patients.models import BulkJob
from patients.models.people import lock_patients
from patients.security import audit

logger = logging.getLogger(__name__)

Kind, Status = BulkJob.Kind, BulkJob.Status

# By name, since they stand above this module and most commands need none of them.
WORK = {
    Kind.IMPORT: "patients.imports.resume_import",
    Kind.ROSTER: "patients.imports.rosters.resume_roster",
    Kind.UNDO: "patients.curation.undoing.undo_in_steps",
}
"""`forecasting` adds its own on start-up."""
senders: list[Callable[[int], object]] = []
"""With a broker, `forecasting` adds what hands a job to Celery."""

MAX_ATTEMPTS = 3
# A file may hold an urgent reading, so it waits for no other job. Nor is it kept after a failure.
FILES = (Kind.IMPORT, Kind.ROSTER)
# An upload is deleted in parts of this cost.
_COST_OF_A_PART = 1000
_POLL_SECONDS = 0.2
_SAVED_BY_A_STEP = ("state", "rows_done", "rows_in_all", "team_id", "report_id", "attempts")
# Each may hold a large file's batch in memory.
_files_at_once = threading.Semaphore(2)


class HeldError(ValidationError):
    """The job must not end until somebody has acted. It is tried again at each tick."""


class TakenOverError(ValidationError):
    """Another runner has the job now."""


class ProcessKilledError(Exception):
    """Each attempt ended without a word."""


class Runner(Steps):
    """One process's attempt at a job."""

    def __init__(self, job: BulkJob, *, is_taken_up: bool = False) -> None:
        super().__init__()
        self.job, self._is_taken_up = job, is_taken_up
        self._own = BulkJob.objects.filter(pk=job.pk, runner=job.runner)

    @property
    def now(self) -> datetime:
        """The time that its caller gave, and what has passed since."""
        asked_at = datetime.fromisoformat(self.job.state["at"])
        return asked_at + (timezone.now() - self.job.created_at)

    @property
    def why(self) -> ChangeReason:
        """Of an undo or a merge."""
        assert self.job.by
        return ChangeReason(self.job.by, self.job.state["reason"], self.now)

    @contextmanager
    def step(self) -> Iterator[None]:
        """Whatever the block changes in `job` is saved with it."""
        job, rows_before = self.job, self.job.rows_done
        with super().step():
            if not self._renew():
                raise TakenOverError(f"Another process has taken over job {job.pk}, and goes on.")
            yield
            if job.rows_done > rows_before:
                job.attempts = 0
            self._own.update(**{name: getattr(job, name) for name in _SAVED_BY_A_STEP})

    @contextmanager
    def last_step(self, *, changed: Iterable[int] = ()) -> Iterator[None]:
        """`changed` are the patients for the access log, if no request is there to note them."""
        if self._is_taken_up and (by := self.job.by):
            for keys in batched(list(changed), step_rows()):
                with self.step():
                    audit.record_changes(by.get_username(), f"job: {self.job.kind}", keys)
        with self.step():
            yield
            self.job.state = {"is_over": True}
        self.wind_up()

    def show_progress(self, rows_done: int, rows_in_all: int) -> None:
        self.job.rows_done = max(rows_done, self.job.rows_done)
        self.job.rows_in_all = rows_in_all

    def wind_up(self) -> None:
        """Delete the file, which may take steps of its own, and end."""
        self.delete(self.job.parts.all(), cost=_COST_OF_A_PART)
        with self.step():
            self._own.update(status=Status.DONE, **_ending())

    def delete(
        self, rows: QuerySet, *, whose: int | None = None, cost: int = 1, counts: bool = False
    ) -> None:
        """Delete them in steps, under that patient's lock. With `counts`, they are progress."""
        # Chosen before the step, since finding them may take longer than deleting them.
        while keys := list(rows.values_list("pk", flat=True)[: step_rows(cost)]):
            with self.step():
                lock_patients([whose] if whose else [])
                rows.model._base_manager.filter(pk__in=keys).only("pk").delete()
                self.job.rows_done += len(keys) * counts

    @contextmanager
    def working(self) -> Iterator[None]:
        """Hold the lease during the block, and give the job back if that fails."""
        try:
            with self._heartbeat():
                if self.job.kind not in FILES:
                    # So an undo sees its import whole, and no two change one reading.
                    wait_for(BulkJob.objects.filter(pk__lt=self.job.pk))
                yield
        except BaseException as error:
            # If the database is away, the lease runs out instead.
            with suppress(DatabaseError, InterfaceError, TakenOverError):
                self.give_back(error)
            raise

    def give_back(self, error: BaseException) -> None:
        # Of a fault, the type alone: its message may quote a reading.
        refusal = " ".join(error.messages) if isinstance(error, ValidationError) else ""
        message = refusal or f"Stopped by {type(error).__name__}."
        left = {"message": message, "runner": None, "lease_until": timezone.now()}
        job = self.job
        job.refresh_from_db()
        is_last = job.attempts >= MAX_ATTEMPTS
        if isinstance(error, HeldError):
            self._own.update(status=Status.HELD, attempts=0, **left)
        elif refusal or (job.kind in FILES and (is_last or isinstance(error, KeyboardInterrupt))):
            self.delete(job.parts.all(), cost=_COST_OF_A_PART)
            self._own.update(status=Status.FAILED, **_ending() | left)
        else:
            self._own.update(status=Status.FAILED if is_last else Status.WAITING, **left)

    def _renew(self) -> bool:
        return bool(self._own.update(lease_until=_lease_end()))

    @contextmanager
    def _heartbeat(self) -> Iterator[None]:
        """Reading a large file may take longer than a lease, with no step meanwhile."""
        has_ended = threading.Event()

        def beat() -> None:
            while not has_ended.wait(settings.TICK.total_seconds() / 2):
                with suppress(DatabaseError):
                    self._renew()
                connection.close()

        # Nobody else can see a job that is inside its caller's transaction.
        if not connection.in_atomic_block:
            threading.Thread(target=beat, name="heartbeat", daemon=True).start()
        try:
            yield
        finally:
            has_ended.set()


def create_job(kind: str, *, now: datetime, state: dict[str, Any], **fields: Any) -> Runner:
    """Store a job that the caller holds, and is to run or to send to the background."""
    job = BulkJob.objects.create(
        kind=kind,
        state=state | {"at": now.isoformat()},
        created_at=timezone.now(),
        attempts=1,
        **_holding(),
        **fields,
    )
    return Runner(job)


@transaction.atomic
def get_or_create_job(
    kind: str, *, now: datetime, state: dict[str, Any], by: User, **what: Any
) -> Runner:
    """The same, but asking again for what is unfinished goes on with that job.

    A patient is in one merge or erasure at a time.
    """
    numbers = list(filter(None, (what.get("patient_number"), what.get("duplicate_number"))))
    unfinished, team = BulkJob.objects.unfinished(), what.pop("team")
    if same := unfinished.filter(kind=kind, **what).select_for_update().first():
        # What has been moved or set aside so far stays so, but the rest is done as now asked.
        changed = {"state": same.state | state, "by": by, "attempts": 1, "message": ""}
        unfinished.filter(pk=same.pk).update(**changed, **_holding())
        return Runner(BulkJob.objects.get(pk=same.pk))
    lock_patients(numbers)
    theirs = Q(patient_number__in=numbers) | Q(duplicate_number__in=numbers)
    if other := unfinished.exclude(kind__in=FILES).filter(theirs).first():
        raise ValidationError(f"The patient's {other.kind} must end first: see job {other.pk}.")
    return create_job(kind, now=now, state=state, by=by, team=team, **what)


def run(runner: Runner) -> Any:
    """Do the job here and now, and return what its work does."""
    with runner.working():
        if "is_over" in runner.job.state:
            return runner.wind_up()
        if runner.job.attempts > MAX_ATTEMPTS:
            raise ProcessKilledError
        return import_string(WORK[Kind(runner.job.kind)])(runner)


def send_to_background(runner: Runner) -> BulkJob:
    """Have the job done in the background, and return at once."""
    job = runner.job
    job.status, job.runner, job.attempts = Status.WAITING, None, 0
    job.lease_until = timezone.now()
    job.save()
    transaction.on_commit(lambda: _send(job.pk))
    return job


def dispatch_pending_jobs() -> None:
    """Have those that were interrupted, held or never begun taken up in the background."""
    for key in _free():
        _send(key)


def run_pending_jobs() -> None:
    """The same, here and now."""
    for key in _free():
        try_to_run(key)


def try_to_run(key: int, *, by_force: bool = False) -> bool:
    """Do the job, or return False if another runner has it or one that it must wait for. What
    became of it is in its row.

    `by_force` also takes one that has failed, or whose runner's lease has not run out.
    """
    chosen, now = BulkJob.objects.filter(pk=key), timezone.now()
    free = chosen.unfinished() if by_force else chosen.free(now)
    # Waiting here would take a worker from the night.
    earlier = BulkJob.objects.unfinished().filter(pk__lt=key, lease_until__gt=now)
    if not by_force and earlier.exists():
        free = free.filter(kind__in=FILES)
    holding = _holding()
    if not free.update(attempts=1 if by_force else F("attempts") + 1, message="", **holding):
        return False
    try:
        if job := chosen.filter(runner=holding["runner"]).first():
            run(Runner(job, is_taken_up=True))
    except ValidationError:
        pass
    except Exception:
        logger.exception("Job %d was stopped", key)
    return True


def run_with_waiting_jobs(key: int) -> None:
    """Do the job, and then those that had to wait for it."""
    unfinished = BulkJob.objects.unfinished()
    with _files_at_once if unfinished.filter(pk=key, kind__in=FILES).exists() else nullcontext():
        was_done = try_to_run(key)
    waiting = unfinished.filter(status=Status.WAITING).exclude(kind__in=FILES).order_by("pk")
    while was_done and (following := waiting.filter(pk__gt=key).first()):
        was_done = try_to_run(key := following.pk)


def wait_for(others: QuerySet[BulkJob]) -> None:
    """Return once each has ended, failed or is held. One that nobody is doing is done here."""
    going_on = others.filter(finished_at=None, status__in=[Status.WAITING, Status.RUNNING])
    while first := going_on.order_by("pk").first():
        if first.lease_until > timezone.now():
            time.sleep(_POLL_SECONDS)
        else:
            try_to_run(first.pk)


def _free() -> list[int]:
    return list(BulkJob.objects.free(timezone.now()).order_by("pk").values_list("pk", flat=True))


def _send(key: int) -> None:
    (senders[0] if senders else _start_thread)(key)


def _start_thread(key: int) -> None:
    def work() -> None:
        try:
            run_with_waiting_jobs(key)
        finally:
            connection.close()

    if all(each.name != f"job-{key}" for each in threading.enumerate()):
        threading.Thread(target=work, name=f"job-{key}", daemon=True).start()


def _holding() -> dict[str, Any]:
    return {"status": Status.RUNNING, "runner": uuid.uuid4(), "lease_until": _lease_end()}


def _ending() -> dict[str, Any]:
    return {"finished_at": timezone.now(), "state": {}, "runner": None}


def _lease_end() -> datetime:
    return timezone.now() + 2 * settings.TICK
