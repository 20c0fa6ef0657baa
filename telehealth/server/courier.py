"""Each web process sends webhooks itself, so that an urgent one waits for no queue."""

import logging
import threading

from django.conf import settings
from django.db import connections

from patients.flags import outbox
from patients.flags.escalation import escalate_and_deliver

logger = logging.getLogger(__name__)


def start_courier() -> None:
    if settings.WEBHOOK_URL:
        threading.Thread(target=_deliver_for_ever, name="courier", daemon=True).start()


def _deliver_for_ever() -> None:
    while True:
        try:
            escalate_and_deliver()
        except Exception:
            logger.exception("Delivering webhooks failed")
        connections.close_all()
        outbox.has_news.wait(settings.TICK.total_seconds())
