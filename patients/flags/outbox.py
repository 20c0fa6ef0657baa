"""Which steps of a flag go out by webhook. Each is queued with the flag, and marked as sent only
once it has been delivered."""

import logging
import threading
from collections.abc import Iterable
from datetime import datetime, timedelta
from uuid import UUID, uuid4
from zoneinfo import ZoneInfo

from django.conf import settings
from django.db import transaction
from django.db.models import F, QuerySet
from django.utils import timezone

from patients.flags import webhooks
from patients.flags.webhooks import PAGING_EVENTS, REVIEW_EVENTS
from patients.models import Flag, Notification

logger = logging.getLogger(__name__)

# As long as a late reading counts. A night run for some date long ago wakes nobody.
PAGES_WITHIN = timedelta(days=14)
FIRST_RETRY, SLOWEST_RETRY = timedelta(seconds=30), timedelta(minutes=10)

has_news = threading.Event()
"""Set when this process has queued something, so that it can deliver without waiting."""


def enqueue(flags: Iterable[Flag], event: str, *, now: datetime) -> None:
    """Call at every step of a flag's life. Only what the site has asked for is queued."""
    if not settings.WEBHOOK_URL or event not in settings.WEBHOOK_EVENTS:
        return
    if not (chosen := [flag for flag in flags if _is_worth_sending(flag, event, now)]):
        return
    if event in PAGING_EVENTS:
        # Arriving after this page, they would call it off.
        _unsent().filter(flag__in=chosen, event__in=REVIEW_EVENTS).delete()
    Notification.objects.bulk_create(
        Notification(flag=flag, event=event, created_at=now, next_attempt_at=now) for flag in chosen
    )
    transaction.on_commit(has_news.set)


def _is_worth_sending(flag: Flag, event: str, now: datetime) -> bool:
    if event in REVIEW_EVENTS:
        return _has_paged(flag)
    if flag.severity != Flag.Severity.URGENT:
        return False
    earliest = (now - PAGES_WITHIN).astimezone(ZoneInfo(flag.patient.time_zone)).date()
    return flag.evidence_day >= earliest or (event == "escalated" and _has_paged(flag))


def _has_paged(flag: Flag) -> bool:
    return flag.notifications.filter(event__in=PAGING_EVENTS).exists()


def deliver_pending_webhooks() -> None:
    if has_news.is_set():
        deliver_due()


def deliver_due() -> int:
    """Try what is due, pages first and oldest first, and return how many are still undelivered."""
    has_news.clear()
    pages = _unsent().filter(event__in=PAGING_EVENTS)
    of_the_dead = pages.filter(flag__patient__monitoring="deceased")
    if of_the_dead.exists():
        of_the_dead.delete()
    # A follow-up must not overtake the page that it calls off.
    follow_ups = _unsent().filter(event__in=REVIEW_EVENTS).exclude(flag__in=pages.values("flag"))
    if settings.WEBHOOK_URL and _deliver(pages.exclude(pk__in=of_the_dead)):
        _deliver(follow_ups)
    return _unsent().count()


def send_test(*, now: datetime) -> int:
    """Post a message that is about no flag, and return the answer's status."""
    about_nothing = dict.fromkeys(("flag", "kind", "team_id", "path"))
    message = {"event": "test", "severity": Flag.Severity.INFO, "at": now.isoformat()}
    return _post(message | about_nothing, uuid4(), now)


def _unsent() -> QuerySet[Notification]:
    return Notification.objects.filter(sent_at=None)


def _deliver(waiting: QuerySet[Notification]) -> bool:
    """Return False once the receiver gives no answer: the rest would each wait as long."""
    due = waiting.filter(next_attempt_at__lte=timezone.now()).select_related("flag__patient")
    for notification in due.order_by("pk"):
        own, now = _unsent().filter(pk=notification.pk), timezone.now()
        # Booking the next attempt first is also the claim: a crash cannot lose it, and two
        # senders cannot both take it.
        wait = min(FIRST_RETRY * 2 ** min(notification.attempts, 10), SLOWEST_RETRY)
        unclaimed = own.filter(pk__in=waiting, attempts=notification.attempts)
        if not unclaimed.update(attempts=F("attempts") + 1, next_attempt_at=now + wait):
            continue
        try:
            status = _post(_message(notification), notification.key, now)
        except webhooks.NO_ANSWER as error:
            own.update(error=type(error).__name__)
            logger.warning("Webhook %d failed: %s", notification.pk, type(error).__name__)
            return False
        if 200 <= status < 300:
            own.update(sent_at=timezone.now(), error="")
        else:
            own.update(error=f"HTTP {status}")
            logger.warning("Webhook %d failed: HTTP %d", notification.pk, status)
    return True


def _message(notification: Notification) -> dict[str, object]:
    flag = notification.flag
    return {
        "event": notification.event,
        "flag": flag.pk,
        "kind": flag.kind,
        # Of the message, so that a receiver that reads nothing else is not woken by a follow-up.
        "severity": Flag.Severity.URGENT
        if notification.event in PAGING_EVENTS
        else Flag.Severity.INFO,
        "team_id": flag.patient.team_id,
        "at": notification.created_at.isoformat(),
        "path": f"/api/v1/flags/{flag.pk}/",
    }


def _post(message: dict[str, object], message_id: UUID, now: datetime) -> int:
    url, secret = settings.WEBHOOK_URL, settings.WEBHOOK_SECRET
    return webhooks.post(url, secret, message, message_id=message_id, now=now)
