"""A whole night in the calling process."""

from collections.abc import Callable

from django.db.models import QuerySet
from django.utils import timezone

from forecasting.models import Chunk, Run
from forecasting.nightly.plan import close_run_if_finished
from forecasting.nightly.worker import Worker


def work_through(run: Run, *, after_chunk: Callable[[], object] = lambda: None) -> None:
    """Do the run's chunks until none is left, and refresh `run`."""
    worker = Worker()
    unfinished = run.chunks.filter(status__in=Chunk.UNFINISHED)
    while ids := _in_order(unfinished.values_list("job", "pk")):
        for chunk_id in ids:
            # The lease may be that of a killed command, and doing a chunk twice is harmless.
            worker.work_on(chunk_id, ignore_lease=True)
            after_chunk()
    close_run_if_finished(run.pk, now=timezone.now())
    run.refresh_from_db()


def _in_order(chunks: QuerySet[Chunk, tuple[str, int]]) -> list[int]:
    return [pk for _, pk in sorted((Chunk.Job.values.index(job), pk) for job, pk in chunks)]
