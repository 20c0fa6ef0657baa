"""The Celery app and its tasks.

A chunk is one part of a night's run, and a job is other long work, such as an import. A message
says only "do chunk N" or "do job N". The work's state is in the database, so a message that is lost
is simply sent again. Celery's scheduler, beat, calls `tick` and `deliver_webhooks` at every
`settings.TICK`.
"""

import logging
import time
from collections.abc import Callable

from celery import Celery
from django.conf import settings
from django.db import transaction
from django.db.models import Q
from django.utils import timezone
from kombu.exceptions import OperationalError

from forecasting.models import Chunk, Run
from forecasting.nightly.broker import NIGHT, URGENT, tls_options
from forecasting.nightly.giving_way import giving_way
from forecasting.nightly.plan import close_run_if_finished
from forecasting.nightly.schedule import open_due_run
from forecasting.nightly.worker import Worker, free_chunks_cut_off
from patients.db.outages import retry_on_outage
from patients.flags import outbox
from patients.flags.escalation import escalate_and_deliver
from patients.ingest.matching import tidy_inbox
from patients.jobs import bulk

logger = logging.getLogger(__name__)

# The queue holds only the next few chunks, so sending them again never floods it.
CHUNKS_IN_FLIGHT = 32
_POLL_SECONDS, _IDLE_SECONDS = 0.5, 60

app = Celery("telehealth", broker=settings.CELERY_BROKER_URL)
app.conf.update(
    task_queues={NIGHT: {}, URGENT: {}},
    task_default_queue=URGENT,
    task_ignore_result=True,
    task_publish_retry=False,
    # Acknowledge a message on receipt: if the worker dies, its lease lapses and the work is sent
    # again. With late acknowledgement and Celery's remote control off, a busy worker would not
    # notice that Redis has restarted, and would never take another message.
    task_acks_late=False,
    worker_prefetch_multiplier=1,
    worker_hijack_root_logger=False,
    broker_use_ssl=tls_options(settings.CELERY_BROKER_URL),
    broker_connection_retry_on_startup=True,
    broker_connection_max_retries=None,
    broker_transport_options={"socket_connect_timeout": 5, "socket_timeout": 30},
    beat_schedule={
        name: {"task": name, "schedule": settings.TICK, "options": {"expires": 300}}
        for name in ("tick", "deliver_webhooks")
    },
)
_worker = Worker()


@app.task(name="do_chunk")
@retry_on_outage
def do_chunk(chunk_id: int, run_id: int) -> None:
    with giving_way():
        _worker.work_on(chunk_id)
        outbox.deliver_pending_webhooks()
        dispatch(run_id)


@app.task(name="do_job")
@retry_on_outage
def do_job(job_id: int) -> None:
    bulk.run_with_waiting_jobs(job_id)
    outbox.deliver_pending_webhooks()


@app.task(name="tick")
def tick() -> None:
    """Open the night that is due, send waiting chunks and jobs, and tidy the inbox.

    This runs often, and not once a night, because beat drops the calls that it missed while down.
    """
    open_due_run(timezone.now())
    for run_id in Run.objects.filter(status=Run.Status.RUNNING).values_list("pk", flat=True):
        dispatch(run_id)
    bulk.dispatch_pending_jobs()
    tidy_inbox(now=timezone.now())


@app.task(name="deliver_webhooks")
def deliver_webhooks() -> None:
    escalate_and_deliver()


def send_job(job_id: int) -> None:
    """Ask a worker to do the job. The message may expire, since every tick sends it again."""
    try:
        do_job.apply_async((job_id,), queue=NIGHT, expires=20 * settings.TICK.total_seconds())
    except OperationalError:
        logger.warning("The broker is away; job %d will be sent again", job_id)


def dispatch(run_id: int) -> bool:
    """Send the run's next free chunks to the queue. Return False if the broker is down."""
    now = timezone.now()
    free_chunks_cut_off(run_id, now=now)
    free = Chunk.objects.filter(Chunk.is_free(now), run=run_id).order_by(*Chunk.order_of_work())
    upcoming = list(free.values_list("pk", flat=True)[:CHUNKS_IN_FLIGHT])
    if not upcoming:
        close_run_if_finished(run_id, now=now)
    # A chunk that nobody has claimed two ticks after it was sent is taken as lost, and sent again.
    unsent = free.filter(Q(sent_at=None) | Q(sent_at__lte=now - 2 * settings.TICK))
    with transaction.atomic():
        # A chunk that is being committed is locked, and a tick must never wait for it.
        unlocked = unsent.filter(pk__in=upcoming).select_for_update(skip_locked=True)
        chosen = list(unlocked.values_list("pk", flat=True))
        Chunk.objects.filter(pk__in=chosen).update(sent_at=now)
    try:
        for pk in chosen:
            expires = 20 * settings.TICK.total_seconds()
            do_chunk.apply_async((pk, run_id), queue=NIGHT, expires=expires)
    except OperationalError:
        logger.warning("The broker is away; the chunks of run %d will be sent again", run_id)
        return False
    return True


@retry_on_outage
def wait_for_workers(
    run: Run, *, on_poll: Callable[[], object], say: Callable[[str], object]
) -> None:
    """Keep sending the run's chunks until it ends, so that this works without beat."""
    quiet_since = time.monotonic()
    while run.status == Run.Status.RUNNING:
        has_broker = dispatch(run.pk)
        time.sleep(_POLL_SECONDS)
        run.refresh_from_db(fields=["status"])
        on_poll()
        if not has_broker or run.chunks.filter(status=Chunk.Status.RUNNING).exists():
            quiet_since = time.monotonic()
        elif time.monotonic() - quiet_since > _IDLE_SECONDS:
            say("No worker is taking chunks. Is `telehealth worker` running?")
            quiet_since = time.monotonic()
    run.refresh_from_db()
