"""The threads of a web process: those that answer, and those that work beside them."""

import logging
import threading
import time

from django.conf import settings
from django.db import connection, connections

from patients.db import backlog
from patients.db.write_lock import truncate_wal
from patients.flags import outbox
from patients.flags.escalation import escalate_and_deliver
from patients.jobs import bulk

logger = logging.getLogger(__name__)


def thread_count() -> int:
    """Posts that wait for SQLite's write lock must leave threads for the reads. On PostgreSQL,
    each thread costs a connection."""
    return 16 if connection.vendor == "sqlite" else 4


def start_helpers() -> None:
    if settings.WEBHOOK_URL:
        threading.Thread(target=_deliver_for_ever, name="courier", daemon=True).start()
    if not settings.CELERY_BROKER_URL:
        threading.Thread(target=_take_up_jobs_for_ever, name="foreman", daemon=True).start()
    if connection.vendor == "sqlite":
        threading.Thread(target=_tidy_for_ever, name="housekeeper", daemon=True).start()


def tidy_up(*, is_idle: bool = True) -> None:
    """Bring all into SQLite's main file. Its log would last as long as any connection is kept."""
    try:
        backlog.catch_up()
        if is_idle:
            truncate_wal()
    except Exception:
        logger.exception("Tidying the database failed")
    connections.close_all()


def _deliver_for_ever() -> None:
    """Each web process sends webhooks itself, so that an urgent one waits for no queue."""
    while True:
        try:
            escalate_and_deliver()
        except Exception:
            logger.exception("Delivering webhooks failed")
        connections.close_all()
        outbox.has_news.wait(settings.TICK.total_seconds())


def _take_up_jobs_for_ever() -> None:
    """With a broker, the tick does this."""
    while True:
        try:
            bulk.dispatch_pending_jobs()
        except Exception:
            logger.exception("Looking for unfinished jobs failed")
        connections.close_all()
        time.sleep(settings.TICK.total_seconds())


def _tidy_for_ever() -> None:
    is_idle = False
    while True:
        backlog.has_grown.clear()
        tidy_up(is_idle=is_idle)
        is_idle = not backlog.has_grown.wait(settings.TICK.total_seconds())
