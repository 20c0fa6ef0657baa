"""Decide how many threads answer requests, and run a web process's background threads.

The "backlog" holds small writes, such as session renewals, that were put off because SQLite was
busy. A "tick" is `settings.TICK`, the usual pause between two rounds of background work.
"""

import logging
import threading
import time

from django.conf import settings
from django.db import connection, connections
from django.utils import timezone

from patients.db import backlog
from patients.db.write_lock import truncate_wal
from patients.flags import outbox
from patients.flags.escalation import escalate_and_deliver
from patients.ingest.matching import tidy_inbox
from patients.jobs import bulk

logger = logging.getLogger(__name__)


def thread_count() -> int:
    """Return how many threads of one process answer requests.

    On SQLite, posts that wait for the write lock must leave threads free for reads. On PostgreSQL,
    each thread costs a connection.
    """
    return 16 if connection.vendor == "sqlite" else 4


def start_helpers() -> None:
    """Start the background threads that this site's settings call for."""
    # Even with no webhook to send, a lost sensor must be flagged when nobody is asking.
    threading.Thread(target=_deliver_for_ever, name="webhooks", daemon=True).start()
    if not settings.CELERY_BROKER_URL:
        threading.Thread(target=_take_up_jobs_for_ever, name="jobs", daemon=True).start()
    if connection.vendor == "sqlite":
        threading.Thread(target=_tidy_for_ever, name="sqlite", daemon=True).start()


def tidy_up(*, is_idle: bool = True) -> None:
    """Move the backlog into SQLite and, if the site is idle, empty the write-ahead log.

    SQLite empties that log itself only when the last connection closes, and the server keeps its
    connections open.
    """
    try:
        backlog.catch_up()
        if is_idle:
            truncate_wal()
    except Exception:
        logger.exception("Tidying the database failed")
    connections.close_all()


def _deliver_for_ever() -> None:
    """Escalate flags and send webhooks from the web process, so that no page waits in a queue."""
    while True:
        pause = settings.TICK.total_seconds()
        try:
            escalate_and_deliver()
            pause = min(pause, outbox.seconds_until_due())
        except Exception:
            logger.exception("Delivering webhooks failed")
        connections.close_all()
        outbox.has_news.wait(pause)


def _take_up_jobs_for_ever() -> None:
    """Resume unfinished jobs and tidy the inbox. With a broker, Celery's tick does both."""
    while True:
        try:
            bulk.dispatch_pending_jobs()
            tidy_inbox(now=timezone.now())
        except Exception:
            logger.exception("Looking for unfinished jobs failed")
        connections.close_all()
        time.sleep(settings.TICK.total_seconds())


def _tidy_for_ever() -> None:
    """Tidy SQLite whenever the backlog grows, and otherwise once a tick."""
    is_idle = False
    while True:
        backlog.has_grown.clear()
        tidy_up(is_idle=is_idle)
        is_idle = not backlog.has_grown.wait(settings.TICK.total_seconds())
