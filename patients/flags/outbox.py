"""Urgent flags go out by webhook: queued with the flag, and marked sent only once delivered."""

import base64
import hmac
import http.client
import json
import logging
import threading
from collections.abc import Iterable
from datetime import datetime, timedelta
from urllib.parse import urlsplit

from django.conf import settings
from django.db import transaction
from django.db.models import F
from django.utils import timezone

from patients.models import Flag, Notification

logger = logging.getLogger(__name__)

# A night run for some date long ago raises flags, but wakes nobody.
PAGES_WITHIN = timedelta(days=3)
TIMEOUT_SECONDS = 10
FIRST_RETRY, SLOWEST_RETRY = timedelta(seconds=30), timedelta(minutes=10)

has_news = threading.Event()
"""Set when this process has queued something, so that it can deliver without waiting."""


def enqueue(flags: Iterable[Flag], event: str, *, now: datetime) -> None:
    urgent = [
        Notification(flag=flag, event=event, created_at=now, next_attempt_at=now)
        for flag in flags
        if flag.severity == Flag.Severity.URGENT
        and flag.evidence_day >= (now - PAGES_WITHIN).date()
    ]
    if urgent and settings.WEBHOOK_URL:
        Notification.objects.bulk_create(urgent)
        transaction.on_commit(has_news.set)


def deliver_news() -> None:
    if has_news.is_set():
        deliver_due()


def deliver_due() -> int:
    """Try what is due, oldest first, and return how many are still undelivered."""
    has_news.clear()
    waiting = Notification.objects.filter(sent_at=None)
    due = waiting.filter(next_attempt_at__lte=timezone.now()).select_related("flag__patient")
    for notification in due.order_by("pk") if settings.WEBHOOK_URL else ():
        own, now = waiting.filter(pk=notification.pk), timezone.now()
        # Booking the next attempt first is also the claim: a crash cannot lose it, and two
        # senders cannot both take it.
        wait = min(FIRST_RETRY * 2 ** min(notification.attempts, 10), SLOWEST_RETRY)
        unclaimed = own.filter(attempts=notification.attempts)
        if not unclaimed.update(attempts=F("attempts") + 1, next_attempt_at=now + wait):
            continue
        try:
            status = _post(notification, now)
        except (OSError, http.client.HTTPException) as error:
            own.update(error=type(error).__name__)
            logger.warning("Webhook %d failed: %s", notification.pk, type(error).__name__)
            # The rest would each wait out the same timeout.
            break
        if 200 <= status < 300:
            own.update(sent_at=timezone.now(), error="")
        else:
            own.update(error=f"HTTP {status}")
            logger.warning("Webhook %d failed: HTTP %d", notification.pk, status)
    return waiting.count()


def _post(notification: Notification, now: datetime) -> int:
    """One request to the operator's address. Redirects are not followed."""
    flag = notification.flag
    body = json.dumps(
        {
            "event": notification.event,
            "flag": flag.pk,
            "kind": flag.kind,
            "severity": Flag.Severity.URGENT,
            "team_id": flag.patient.team_id,
            "at": notification.created_at.isoformat(),
            "path": f"/api/v1/flags/{flag.pk}/",
        }
    )
    stamp = str(int(now.timestamp()))
    signed = f"{notification.key}.{stamp}.{body}".encode()
    signature = base64.b64encode(hmac.digest(settings.WEBHOOK_SECRET.encode(), signed, "sha256"))
    headers = {
        "Content-Type": "application/json",
        "Webhook-Id": str(notification.key),
        "Webhook-Timestamp": stamp,
        "Webhook-Signature": f"v1,{signature.decode()}",
    }
    url = urlsplit(settings.WEBHOOK_URL)
    kind = http.client.HTTPSConnection if url.scheme == "https" else http.client.HTTPConnection
    connection = kind(url.netloc, timeout=TIMEOUT_SECONDS)
    try:
        connection.request(
            "POST", url._replace(scheme="", netloc="").geturl() or "/", body, headers
        )
        return connection.getresponse().status
    finally:
        connection.close()
