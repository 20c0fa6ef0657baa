"""Queue the webhooks that page somebody or call a page off, and deliver them.

A webhook is queued in the transaction that changes its flag, and is marked as sent only once the
receiver has accepted it. So a crash can repeat a webhook, but cannot lose one. A "page" asks for
attention, and a "follow-up" says that the flag has been reviewed.
"""

import logging
import math
import threading
from collections.abc import Collection, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from datetime import datetime, timedelta
from uuid import UUID, uuid4
from zoneinfo import ZoneInfo

from django.conf import settings
from django.db import transaction
from django.db.models import Case, Exists, Max, Min, OuterRef, Q, QuerySet, When
from django.utils import timezone

from patients.flags import webhooks
from patients.flags.webhooks import PAGING_EVENTS, REVIEW_EVENTS
from patients.models import Flag, Notification, UnmatchedReading

logger = logging.getLogger(__name__)

# Older evidence pages nobody, so that running a night of long ago wakes nobody.
PAGES_WITHIN = timedelta(days=14)
FIRST_RETRY, SLOWEST_RETRY = timedelta(seconds=30), timedelta(minutes=10)
# Further dangerous readings for the same unknown identifier page again only after this long.
UNMATCHED_REPEAT = timedelta(hours=1)
# A webhook waits this long for the one before it, and then goes out beside it. So a quick receiver
# gets them in order, and a slow answer holds nothing up.
_HEAD_START_SECONDS = 0.5
_MOST_AT_ONCE = 32
_POLL_SECONDS = 0.05
# After this many in a row get no answer, the receiver counts as down. The round then leaves what
# was already queued to a later one, and tries only what is new.
_MOST_UNANSWERED = 3

has_news = threading.Event()
"""Set when this process has queued something, so that it can deliver without waiting."""


def enqueue(flags: Iterable[Flag], event: str, *, now: datetime) -> None:
    """Queue a webhook for this step of each flag, if the site wants one. Call it at every step."""
    if not settings.WEBHOOK_URL or event not in settings.WEBHOOK_EVENTS:
        return
    chosen = [flag for flag in flags if _is_worth_sending(flag, event, now)]
    if not chosen:
        return
    if event in PAGING_EVENTS:
        # An older follow-up that arrived after this page would call it off.
        _unsent().filter(flag__in=chosen, event__in=REVIEW_EVENTS).delete()
    Notification.objects.bulk_create(
        Notification(flag=flag, event=event, created_at=now, next_attempt_at=now) for flag in chosen
    )
    transaction.on_commit(has_news.set)


def enqueue_unmatched(
    readings: Iterable[UnmatchedReading], teams: Collection[int], *, now: datetime
) -> None:
    """Page each team once for each identifier among these urgent readings that have no patient."""
    if not settings.WEBHOOK_URL or set(PAGING_EVENTS).isdisjoint(settings.WEBHOOK_EVENTS):
        return
    by_identifier = {each.identifier: each for each in readings}
    if not by_identifier:
        return
    recent = Notification.objects.filter(
        unmatched__identifier__in=by_identifier, created_at__gt=now - UNMATCHED_REPEAT
    )
    already_paged = set(recent.values_list("unmatched__identifier", "team"))
    # A superuser may send without being in any team.
    to_page: Collection[int | None] = teams or [None]
    Notification.objects.bulk_create(
        Notification(
            unmatched=reading, team_id=team, event="raised", created_at=now, next_attempt_at=now
        )
        for identifier, reading in by_identifier.items()
        for team in to_page
        if (identifier, team) not in already_paged
    )
    transaction.on_commit(has_news.set)


def drop_unsent_pages(unmatched: Collection[int]) -> None:
    """Delete the undelivered pages about the inbox's readings with these keys."""
    _unsent().filter(unmatched__in=unmatched).delete()


def _is_worth_sending(flag: Flag, event: str, now: datetime) -> bool:
    """Return whether to send: a page for a recent urgent flag, a follow-up for one that paged."""
    if event in REVIEW_EVENTS:
        return _has_paged(flag)
    if not flag.is_paged:
        return False
    earliest = (now - PAGES_WITHIN).astimezone(ZoneInfo(flag.patient.time_zone)).date()
    return flag.evidence_day >= earliest or (event == "escalated" and _has_paged(flag))


def _has_paged(flag: Flag) -> bool:
    return flag.notifications.filter(event__in=PAGING_EVENTS).exists()


def deliver_pending_webhooks() -> None:
    """Deliver what is due, if this process has queued anything since it last did."""
    if has_news.is_set():
        deliver_due()


def deliver_due() -> int:
    """Try each webhook that is due once, and return how many are still undelivered.

    The requests run in threads of their own. Only the calling thread uses the database.
    """
    has_news.clear()
    pages = _unsent().filter(event__in=PAGING_EVENTS)
    # Nobody is paged about a patient who has died.
    for_the_dead = pages.filter(flag__patient__monitoring="deceased")
    if for_the_dead.exists():
        for_the_dead.delete()
    if settings.WEBHOOK_URL:
        with ThreadPoolExecutor(_MOST_AT_ONCE, "webhook") as threads:
            _Round(threads).run()
    return _unsent().count()


def seconds_until_due() -> float:
    """Return how long it is until the next retry, or infinity if none is booked."""
    now = timezone.now()
    booked = _unsent().filter(next_attempt_at__gt=now).aggregate(at=Min("next_attempt_at"))["at"]
    return (booked - now).total_seconds() if booked else math.inf


def send_test(*, now: datetime) -> int:
    """Post a message that is about no flag, and return the answer's status."""
    about_nothing = dict.fromkeys(("flag", "kind", "team_id", "path"))
    message = {"event": "test", "severity": Flag.Severity.INFO, "at": now.isoformat()}
    return _send(message | about_nothing, uuid4(), now).status


def _unsent() -> QuerySet[Notification]:
    return Notification.objects.filter(sent_at=None)


class _Round:
    """A _Round is one pass over the outbox. It also takes in what is queued while it runs."""

    def __init__(self, threads: ThreadPoolExecutor) -> None:
        self._threads = threads
        self._began = timezone.now()
        self._newest_at_start = Notification.objects.aggregate(key=Max("pk", default=0))["key"]
        self._in_flight: dict[Future[webhooks.Answer], Notification] = {}
        self._unanswered = 0

    def run(self) -> None:
        while True:
            has_news.clear()
            notification = self._claim_next() if len(self._in_flight) < _MOST_AT_ONCE else None
            if notification:
                message = _message(notification)
                request = self._threads.submit(_send, message, notification.key, timezone.now())
                self._in_flight[request] = notification
                wait([request], _HEAD_START_SECONDS)
            elif self._in_flight:
                self._wait_for_an_answer_or_news()
            else:
                return
            for request in [each for each in self._in_flight if each.done()]:
                self._record(self._in_flight.pop(request), request)

    def _wait_for_an_answer_or_news(self) -> None:
        while not has_news.is_set():
            if wait(self._in_flight, _POLL_SECONDS, FIRST_COMPLETED).done:
                return

    def _claim_next(self) -> Notification | None:
        """Book the next attempt of the most pressing webhook, and return that webhook.

        The booking is also the claim: a crash cannot lose it, and two senders cannot both get it.
        """
        while True:
            now = timezone.now()
            # A retry that falls due during this round is left for the next, so that a round ends.
            is_due = Q(attempts=0, next_attempt_at__lte=now) | Q(next_attempt_at__lte=self._began)
            due = _ready().filter(is_due)
            if self._unanswered >= _MOST_UNANSWERED:
                due = due.filter(pk__gt=self._newest_at_start)
            # New pages come first, and of those the flags. Then come retries, then follow-ups.
            place = Case(
                When(event__in=REVIEW_EVENTS, then=3),
                When(attempts__gt=0, then=2),
                When(flag=None, then=1),
                default=0,
            )
            notification = due.select_related("flag__patient").order_by(place, "pk").first()
            if not notification:
                return None
            attempts = notification.attempts
            backoff = min(FIRST_RETRY * 2 ** min(attempts, 10), SLOWEST_RETRY)
            unclaimed = Notification.objects.filter(
                pk=notification.pk, attempts=attempts, sent_at=None
            )
            if unclaimed.update(attempts=attempts + 1, next_attempt_at=now + backoff):
                return notification

    def _record(self, notification: Notification, request: Future[webhooks.Answer]) -> None:
        """Store how one attempt ended."""
        own, now = _unsent().filter(pk=notification.pk), timezone.now()
        try:
            answer = request.result()
        except webhooks.NO_ANSWER as error:
            self._unanswered += 1
            own.update(error=type(error).__name__)
            logger.warning("Webhook %d failed: %s", notification.pk, type(error).__name__)
            return
        self._unanswered = 0
        if answer.is_delivered:
            own.update(sent_at=now, error="")
            return
        own.update(error=f"HTTP {answer.status}")
        logger.warning("Webhook %d failed: HTTP %d", notification.pk, answer.status)
        if answer.retry_after is not None:
            # Obey Retry-After, but wait a second longer with each attempt at the least, so that a
            # receiver that always says "now" is not flooded.
            soonest = min(timedelta(seconds=notification.attempts + 1), FIRST_RETRY)
            own.update(next_attempt_at=now + min(max(answer.retry_after, soonest), SLOWEST_RETRY))


def _ready() -> QuerySet[Notification]:
    """Select the undelivered webhooks, but no follow-up that would overtake its flag's page."""
    own_pages = _unsent().filter(flag=OuterRef("flag"), event__in=PAGING_EVENTS)
    is_page = Q(event__in=PAGING_EVENTS)
    is_for_the_dead = Q(flag__patient__monitoring="deceased")
    return _unsent().filter((is_page & ~is_for_the_dead) | (~is_page & ~Exists(own_pages)))


def _message(notification: Notification) -> dict[str, object]:
    """Return the body of a webhook, which holds no reading, name or identifier."""
    flag = notification.flag
    # The severity is the message's and not the flag's, so that a follow-up wakes nobody.
    is_page = notification.event in PAGING_EVENTS
    path = f"flags/{flag.pk}" if flag else f"unmatched/{notification.unmatched_id}"
    return {
        "event": notification.event,
        "flag": flag.pk if flag else None,
        "kind": flag.kind if flag else "unmatched",
        "severity": Flag.Severity.URGENT if is_page else Flag.Severity.INFO,
        "team_id": flag.patient.team_id if flag else notification.team_id,
        "at": notification.created_at.isoformat(),
        "path": f"/api/v1/{path}/",
    }


def _send(message: dict[str, object], message_id: UUID, now: datetime) -> webhooks.Answer:
    url, secret = settings.WEBHOOK_URL, settings.WEBHOOK_SECRET
    return webhooks.send(url, secret, message, message_id=message_id, now=now)
