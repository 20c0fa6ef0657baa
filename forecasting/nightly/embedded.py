"""Run a whole night without Celery, on a site that has no broker.

This process works through the run's chunks itself. On Linux, if there are many, it forks helper
processes that claim chunks from the same list.
"""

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
    # Fork only on Linux. On other systems it is unsafe once system libraries are loaded.
    max_processes = processes if sys.platform == "linux" else 1
    process_count = min(max_processes, unfinished.count() // MIN_CHUNKS_A_PROCESS)
    if process_count > 1:
        # The first fork checks readings and recordings. Meanwhile this process builds the daily
        # job, which is slow because it loads the histories to search. The later forks inherit that
        # job, and take chunks from the end of the list, where the daily ones are.
        helpers = [_fork(worker, unfinished.exclude(job=Chunk.Job.DAILY))]
        worker.prepare(run, Chunk.Job.DAILY)
        helpers += [_fork(worker, unfinished.reverse()) for _ in range(process_count - 1)]
        worker.work_while_free(unfinished, after_chunk)
        for helper in helpers:
            helper.join()
        after_chunk()
    while unfinished.exists():
        for chunk_id in list(unfinished.values_list("pk", flat=True)):
            # Take what is left even if it is leased. The lease may be that of a killed command,
            # and doing a chunk twice is harmless.
            worker.work_on(chunk_id, ignore_lease=True)
            outbox.deliver_pending_webhooks()
            after_chunk()
    close_run_if_finished(run.pk, now=timezone.now())
    run.refresh_from_db()
    refresh_statistics()


def refresh_statistics() -> None:
    """Update the statistics that SQLite's query planner uses. PostgreSQL updates its own.

    Without them, SQLite sorts all of a large care team's rows to return one page of a list.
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
