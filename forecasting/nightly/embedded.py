"""Running a whole night with no broker: in this process, and in forks of it if it is long."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable
from multiprocessing.process import BaseProcess

from django.db import connection, connections
from django.db.models import QuerySet
from django.utils import timezone

from forecasting.models import Chunk, Run
from forecasting.nightly.plan import close_run_if_finished
from forecasting.nightly.worker import Worker
from patients.db.outages import retry_on_outage
from patients.flags import outbox
from patients.models import Patient

# A fork is worth its cost only if it gets this many chunks.
MIN_CHUNKS_A_PROCESS = 8


@retry_on_outage
def work_through(
    run: Run, *, after_chunk: Callable[[], object] = lambda: None, processes: int = 1
) -> None:
    """Do the run's chunks until none is left, and refresh `run`."""
    worker = Worker()
    unfinished = run.chunks.filter(status__in=Chunk.UNFINISHED).order_by(*Chunk.order_of_work())
    # Elsewhere a fork of a process that has loaded system libraries is unsafe.
    most = processes if sys.platform == "linux" else 1
    count = min(most, unfinished.count() // MIN_CHUNKS_A_PROCESS)
    if count > 1:
        # The first fork checks the readings while this process builds the libraries of histories.
        # The later forks inherit those, and begin with the forecasts at the end of the list.
        helpers = [_fork(worker, unfinished.exclude(job=Chunk.Job.DAILY))]
        worker.prepare(run, Chunk.Job.DAILY)
        helpers += [_fork(worker, unfinished.reverse()) for _ in range(count - 1)]
        worker.work_while_free(unfinished, after_chunk)
        for helper in helpers:
            helper.join()
        after_chunk()
    while unfinished.exists():
        for chunk_id in list(unfinished.values_list("pk", flat=True)):
            # The lease may be that of a killed command, and doing a chunk twice is harmless.
            worker.work_on(chunk_id, ignore_lease=True)
            outbox.deliver_pending_webhooks()
            after_chunk()
    close_run_if_finished(run.pk, now=timezone.now())
    run.refresh_from_db()
    refresh_statistics()


def refresh_statistics() -> None:
    """Update SQLite's statistics. Without them it sorts all of a large team's rows for one page.

    PostgreSQL keeps its own up to date.
    """
    if connection.vendor == "sqlite":
        with connection.cursor() as cursor:
            # Each table is sampled, but all patients are read, since the teams' sizes matter most.
            for statement in ("PRAGMA analysis_limit=1000", "ANALYZE", "PRAGMA analysis_limit=0"):
                cursor.execute(statement)
            cursor.execute(f"ANALYZE {Patient._meta.db_table}")


def _fork(worker: Worker, chunks: QuerySet[Chunk]) -> BaseProcess:
    connections.close_all()
    helper = multiprocessing.get_context("fork").Process(
        target=_help, args=(worker, chunks, os.getpid()), daemon=True
    )
    helper.start()
    return helper


def _help(worker: Worker, chunks: QuerySet[Chunk], parent: int) -> None:
    """Do chunks in a forked process. It stops when its parent does, even if that is killed."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)

    def stop_if_orphaned() -> None:
        if os.getppid() != parent:
            sys.exit()

    try:
        worker.work_while_free(chunks, stop_if_orphaned)
    finally:
        connections.close_all()
