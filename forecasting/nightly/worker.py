"""Claim, compute and commit a night's chunks. A chunk is one job for one range of patients.

A worker claims a chunk by taking a lease on it, which lapses if the worker dies. It computes
outside any transaction, and then locks the patients and commits. All the state is in the database,
so a worker needs only a chunk's key.
"""

import logging
from collections.abc import Callable, ItemsView, Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from functools import cached_property
from typing import Any

from django.conf import settings
from django.db import connection, transaction
from django.db.models import QuerySet
from django.db.models.expressions import RawSQL
from django.utils import timezone

from forecasting.models import Chunk, Run
from forecasting.nightly.jobs import load_job
from forecasting.nightly.jobs.protocol import NightlyJob
from forecasting.nightly.plan import close_run_if_finished, input_revision
from patients.db.outages import retry_on_outage
from patients.flags import outbox
from patients.jobs.leases import Leases, ProcessKilledError
from patients.models import Patient
from patients.models.people import with_plans

logger = logging.getLogger(__name__)

JOBS = {name: load_job(name) for name in Chunk.Job.values}
_LEASES = Leases(waiting_status=Chunk.Status.PENDING, error_field="error")


class _Patients(Mapping[int, Patient]):
    """This maps a chunk's patients by key. It loads their rows only if a job looks at one."""

    def __init__(self, chosen: QuerySet[Patient]) -> None:
        self._keys = list(chosen.order_by("pk").values_list("pk", flat=True))

    @cached_property
    def _rows(self) -> dict[int, Patient]:
        rows = with_plans(Patient.objects.filter(pk__in=self))
        # Drop the keys of any patients who were erased after the keys were read.
        self._keys = list(rows)
        return rows

    def resolve_expression(self, *args: Any, **kwargs: Any) -> RawSQL:
        """Give Django the keys as ready SQL when this mapping is used in `patient__in=`.

        That is quicker than a list, whose keys Django would convert one by one in every query.
        """
        keys = ", ".join(map(str, self._keys)) or "NULL"
        return RawSQL(keys, ()).resolve_expression(*args, **kwargs)

    def items(self) -> ItemsView[int, Patient]:
        return self._rows.items()

    def __getitem__(self, key: int) -> Patient:
        return self._rows[key]

    def __iter__(self) -> Iterator[int]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)


class Worker:
    """A Worker does chunks, and keeps each job object for the later chunks of the same run.

    One transaction stores a chunk's results and marks it done, and the first to commit wins. So a
    chunk that is interrupted, delivered twice or done by two workers at once counts once.
    """

    def __init__(self) -> None:
        self._start: tuple[int, int] | None = None
        self._jobs: dict[str, NightlyJob] = {}

    @retry_on_outage
    def work_on(self, chunk_id: int, *, ignore_lease: bool = False) -> None:
        """Do the chunk if it is free, and close its run if no chunk is left."""
        chunk = Chunk.objects.select_related("run").filter(pk=chunk_id).first()
        if chunk is None:
            return
        if _claim(chunk, now=timezone.now(), ignore_lease=ignore_lease):
            self._attempt(chunk)
        close_run_if_finished(chunk.run_id, now=timezone.now())

    @retry_on_outage
    def work_while_free(self, chunks: QuerySet[Chunk], after_chunk: Callable[[], object]) -> None:
        """Do those of these chunks that nobody else holds, in their order."""
        chunk = _claim_first(chunks)
        while chunk:
            next_chunk = self._attempt(chunk, chunks)
            outbox.deliver_pending_webhooks()
            after_chunk()
            chunk = next_chunk or _claim_first(chunks)

    def prepare(self, run: Run, job: str) -> None:
        """Build the job before its first chunk. If that fails, the chunk will report why."""
        with suppress(Exception):
            self._job(run, job)

    def _attempt(self, chunk: Chunk, upcoming: QuerySet[Chunk] | None = None) -> Chunk | None:
        """Call `_do`. If it fails, log the error, give the chunk back and return None."""
        try:
            return self._do(chunk, upcoming)
        except Exception as error:
            logger.exception("Chunk %d of the night of %s failed", chunk.pk, chunk.run.as_of)
            _release(chunk, error)
            return None

    def _do(self, chunk: Chunk, upcoming: QuerySet[Chunk] | None) -> Chunk | None:
        """Compute and commit the chunk. Return the next of `upcoming`, claimed with that commit.

        On SQLite, a separate claim would wait for the whole of another process's commit.
        """
        # Read the inputs' revision before computing, so that a reading which arrives during the
        # work makes the chunk look outdated.
        revision = input_revision(chunk)
        patients = _Patients(chunk.patients())
        commit = self._job(chunk.run, chunk.job).compute(patients)
        with transaction.atomic():
            row = Chunk.objects.filter(pk=chunk.pk)
            is_first_to_commit = row.exclude(status=Chunk.Status.DONE).update(
                status=Chunk.Status.DONE, input_revision=revision, lease_until=None, error=""
            )
            if is_first_to_commit:
                # The same lock as that of `lock_patients`.
                held = chunk.patients().filter(pk__in=patients).select_for_update(no_key=True)
                row.update(results=commit(_Patients(held), timezone.now()))
            return None if upcoming is None else _claim_first(upcoming)

    def _job(self, run: Run, name: str) -> NightlyJob:
        """Return the job with this name, which is built once for each start of a run."""
        if self._start != (run.pk, run.starts):
            self._start, self._jobs = (run.pk, run.starts), {}
        if name not in self._jobs:
            self._jobs[name] = JOBS[name](run)
        return self._jobs[name]


def free_chunks_cut_off(run_id: int, *, now: datetime) -> None:
    """End the leases that were taken before PostgreSQL last started.

    Their work was rolled back, and their workers may have gone down with the server.
    """
    if connection.vendor != "postgresql":
        return
    with connection.cursor() as cursor:
        cursor.execute("SELECT now() - pg_postmaster_start_time()")
        (uptime,) = cursor.fetchone()
    if uptime < settings.CHUNK_LEASE:
        older = Chunk.objects.filter(
            run=run_id,
            status=Chunk.Status.RUNNING,
            lease_until__lt=now - uptime + settings.CHUNK_LEASE,
        )
        with transaction.atomic():
            unlocked = list(older.select_for_update(skip_locked=True).values_list("pk", flat=True))
            older.filter(pk__in=unlocked).update(status=Chunk.Status.PENDING, sent_at=None)


def _claim_first(chunks: QuerySet[Chunk]) -> Chunk | None:
    """Claim and return the first of these chunks that is free, or None if none is."""
    while True:
        chunk = chunks.filter(Chunk.is_free(timezone.now())).select_related("run").first()
        if chunk is None or _claim(chunk, now=timezone.now(), ignore_lease=False):
            return chunk


def _claim(chunk: Chunk, *, now: datetime, ignore_lease: bool) -> bool:
    """Take a lease on the chunk, and return whether that worked."""
    free_row = Chunk.objects.filter(pk=chunk.pk, status__in=Chunk.UNFINISHED)
    if not ignore_lease:
        free_row = free_row.filter(Chunk.is_free(now))
    chunk.lease_until = now + settings.CHUNK_LEASE
    try:
        return _LEASES.claim(free_row, until=chunk.lease_until)
    except ProcessKilledError:
        return False


@retry_on_outage
def _release(chunk: Chunk, error: Exception) -> None:
    """Give the chunk back, so that nobody waits for its lease. Another may hold it by now."""
    if not connection.in_atomic_block:
        # The connection itself may have failed, so make Django open a new one.
        connection.close()
    held_row = Chunk.objects.filter(
        pk=chunk.pk, status=Chunk.Status.RUNNING, lease_until=chunk.lease_until
    )
    _LEASES.release(held_row, type(error).__name__, sent_at=None)
