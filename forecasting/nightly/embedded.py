"""A whole night in the calling process."""

from collections.abc import Callable

from django.utils import timezone

from forecasting.models import Chunk, Run
from forecasting.nightly.plan import close_run_if_finished
from forecasting.nightly.worker import Worker
from patients.flags import outbox


def work_through(run: Run, *, after_chunk: Callable[[], object] = lambda: None) -> None:
    """Do the run's chunks until none is left, and refresh `run`."""
    worker = Worker()
    unfinished = run.chunks.filter(status__in=Chunk.UNFINISHED).order_by(*Chunk.order_of_work())
    while ids := list(unfinished.values_list("pk", flat=True)):
        for chunk_id in ids:
            # The lease may be that of a killed command, and doing a chunk twice is harmless.
            worker.work_on(chunk_id, ignore_lease=True)
            outbox.deliver_news()
            after_chunk()
    close_run_if_finished(run.pk, now=timezone.now())
    run.refresh_from_db()
