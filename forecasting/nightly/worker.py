"""Doing a chunk. All that a worker needs is the chunk's key; the rest is in the database."""

import logging
from collections.abc import Callable, ItemsView, Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from functools import cached_property
from typing import Any

from django.conf import settings
from django.db import connection, transaction
from django.db.models import F, QuerySet
from django.db.models.expressions import RawSQL
from django.utils import timezone

from forecasting.models import Chunk, Run
from forecasting.nightly.jobs import load_job
from forecasting.nightly.jobs.protocol import NightlyJob
from forecasting.nightly.plan import close_run_if_finished, input_revision
from patients.db.outages import retry_on_outage
from patients.flags import outbox
from patients.models import Patient
from patients.models.people import with_plans

logger = logging.getLogger(__name__)

JOBS = {name: load_job(name) for name in Chunk.Job.values}
MAX_ATTEMPTS = 3


class _Patients(Mapping[int, Patient]):
    """The keys at once, and the rows only if a job looks at one. Most chunks need only keys."""

    def __init__(self, chosen: QuerySet[Patient]) -> None:
        self._keys = list(chosen.order_by("pk").values_list("pk", flat=True))

    @cached_property
    def _rows(self) -> dict[int, Patient]:
        rows = with_plans(Patient.objects.filter(pk__in=self))
        # Outside a transaction, someone may have been erased since.
        self._keys = list(rows)
        return rows

    def resolve_expression(self, *args: Any, **kwargs: Any) -> RawSQL:
        """Serves `patient__in=patients`. Django would prepare each key anew for each query."""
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
    """A chunk's results and its "done" are one transaction, and the first to commit wins. So a
    chunk that is interrupted, delivered twice or done by two workers at once counts once."""

    def __init__(self) -> None:
        self._start: tuple[int, int] | None = None
        self._jobs: dict[str, NightlyJob] = {}

    @retry_on_outage
    def work_on(self, chunk_id: int, *, ignore_lease: bool = False) -> None:
        chunk = Chunk.objects.select_related("run").filter(pk=chunk_id).first()
        if chunk is None:
            return
        if _claim(chunk, now=timezone.now(), ignore_lease=ignore_lease):
            self._attempt(chunk)
        close_run_if_finished(chunk.run_id, now=timezone.now())

    @retry_on_outage
    def work_while_free(self, chunks: QuerySet[Chunk], after_chunk: Callable[[], object]) -> None:
        """Do those of these chunks that nobody else holds, in their order."""
        chunk = None
        while chunk := chunk or _claim_first(chunks):
            chunk = self._attempt(chunk, chunks)
            outbox.deliver_pending_webhooks()
            after_chunk()

    def prepare(self, run: Run, job: str) -> None:
        """Make the job ahead of its first chunk, which will meet and report any error."""
        with suppress(Exception):
            self._job(run, job)

    def _attempt(self, chunk: Chunk, following: QuerySet[Chunk] | None = None) -> Chunk | None:
        try:
            return self._do(chunk, following)
        except Exception as error:
            logger.exception("Chunk %d of the night of %s failed", chunk.pk, chunk.run.as_of)
            _release(chunk, error)
            return None

    def _do(self, chunk: Chunk, following: QuerySet[Chunk] | None) -> Chunk | None:
        """Return the one of `following` that was claimed in the same transaction. By itself, that
        claim would wait for another process's whole commit on SQLite."""
        # Read first: what arrives during the work must make the chunk look outdated.
        revision = input_revision(chunk)
        patients = _Patients(chunk.patients())
        commit = self._job(chunk.run, chunk.job).compute(patients)
        with transaction.atomic():
            own = Chunk.objects.filter(pk=chunk.pk)
            if own.exclude(status=Chunk.Status.DONE).update(
                status=Chunk.Status.DONE, input_revision=revision, lease_until=None, error=""
            ):
                # The same lock as that of `lock_patients`.
                held = chunk.patients().filter(pk__in=patients).select_for_update(no_key=True)
                own.update(results=commit(_Patients(held), timezone.now()))
            return None if following is None else _claim_first(following)

    def _job(self, run: Run, name: str) -> NightlyJob:
        if self._start != (run.pk, run.starts):
            self._start, self._jobs = (run.pk, run.starts), {}
        if name not in self._jobs:
            self._jobs[name] = JOBS[name](run)
        return self._jobs[name]


def free_chunks_cut_off(run_id: int, *, now: datetime) -> None:
    """End the leases that were taken before PostgreSQL last started: their work was undone, and
    their workers may have gone down with it."""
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
    while chunk := chunks.filter(Chunk.is_free(timezone.now())).select_related("run").first():
        if _claim(chunk, now=timezone.now(), ignore_lease=False):
            return chunk
    return None


def _claim(chunk: Chunk, *, now: datetime, ignore_lease: bool) -> bool:
    free = Chunk.objects.filter(pk=chunk.pk, status__in=Chunk.UNFINISHED)
    if not ignore_lease:
        free = free.filter(Chunk.is_free(now))
    chunk.lease_until = now + settings.CHUNK_LEASE
    if free.filter(attempts__lt=MAX_ATTEMPTS).update(
        status=Chunk.Status.RUNNING, attempts=F("attempts") + 1, lease_until=chunk.lease_until
    ):
        return True
    # A chunk that kills its worker leaves no error behind, only its attempts.
    free.filter(attempts__gte=MAX_ATTEMPTS).update(
        status=Chunk.Status.FAILED, error="The worker stopped without finishing."
    )
    return False


@retry_on_outage
def _release(chunk: Chunk, error: Exception) -> None:
    """Give the chunk back, so that nobody waits for its lease. Another may hold it by now."""
    if not connection.in_atomic_block:
        # It may be the connection that failed.
        connection.close()
    running = Chunk.objects.filter(
        pk=chunk.pk, status=Chunk.Status.RUNNING, lease_until=chunk.lease_until
    )
    # The type alone: a message may quote a reading, and every clinician can read this.
    running.update(error=type(error).__name__)
    running.filter(attempts__gte=MAX_ATTEMPTS).update(status=Chunk.Status.FAILED)
    running.update(status=Chunk.Status.PENDING, sent_at=None)
