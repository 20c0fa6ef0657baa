"""Notice a gateway that has stopped sending, or whose token is about to expire.

When a feed dies, its patients merely look quiet, and their dangerous readings never arrive.

A gateway is a program that sends readings. `middleware` records the hours in which each one sends,
and `statuses` compares its present silence with its usual pauses.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta

from django.contrib.auth.models import User
from django.db import DatabaseError
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.utils import dateformat, timezone
from knox.models import AuthToken

from patients.db.prepared import prepared
from patients.db.write_lock import unless_busy
from patients.models import GatewayActivity
from patients.security.access import Teams
from patients.security.roles import Role, is_gateway

TOKEN_WARNING = timedelta(days=14)
# Remember four weeks of activity. That holds several weekends, so a pause at weekends is usual.
_HOURS_REMEMBERED = 28 * 24
# A gateway is never called silent until it has sent in this many different hours.
_FEWEST_ACTIVE_HOURS = 3
_SHORTEST_SILENCE_HOURS = 2
# It is silent after this many times its usual longest pause.
_MARGIN = 1.5
_NOTED_EVERY = timedelta(minutes=1)


@dataclass(frozen=True)
class GatewayStatus:
    """A GatewayStatus says whether one gateway is sending, and how long it still can."""

    name: str
    last_sent_at: datetime | None
    is_silent: bool
    token_expires_at: datetime | None
    """None if it has no token, or one that never expires."""

    def warnings(self, now: datetime) -> list[str]:
        """Return a sentence for each thing that somebody must see to."""
        found = []
        if self.is_silent and self.last_sent_at:
            found.append(
                f"The gateway {self.name} has been silent since {_shown(self.last_sent_at)}, which "
                "is unusual for it. Its patients' readings may not be arriving."
            )
        expiry = self.token_expires_at
        if expiry and expiry <= now + TOKEN_WARNING:
            verb = "expires" if expiry > now else "expired"
            found.append(
                f"The token of the gateway {self.name} {verb} on {_shown(expiry)}. "
                "It cannot send readings without a new one."
            )
        return found


def statuses(teams: Teams, now: datetime) -> list[GatewayStatus]:
    """Return the status of each active gateway that serves any of these teams."""
    gateways = User.objects.filter(groups__name=Role.GATEWAY, is_active=True)
    serving = (
        gateways.exclude(care_teams=None)
        if teams is None
        else gateways.filter(care_teams__in=teams)
    )
    users = list(serving.distinct().select_related("activity").order_by("username"))
    tokens = defaultdict(list)
    for token in AuthToken.objects.filter(user__in=users):
        tokens[token.user_id].append(token)
    found = []
    for user in users:
        activity: GatewayActivity | None = getattr(user, "activity", None)
        found.append(
            GatewayStatus(
                name=user.username,
                last_sent_at=activity.last_sent_at if activity else None,
                is_silent=bool(activity and _is_silent(activity, now)),
                token_expires_at=_expiry(tokens[user.pk], activity),
            )
        )
    return found


def warnings_for(teams: Teams, now: datetime) -> list[str]:
    """Return the warnings about all the gateways that serve these teams."""
    return [text for status in statuses(teams, now) for text in status.warnings(now)]


def middleware(
    get_response: Callable[[HttpRequest], HttpResponse],
) -> Callable[[HttpRequest], HttpResponse]:
    """Note each upload that a gateway makes. One that is refused is no sign of a working feed."""

    def note_upload(request: HttpRequest) -> HttpResponse:
        response = get_response(request)
        token = getattr(request, "auth", None)
        if token and request.method == "POST" and response.status_code < 300:
            view = request.resolver_match and getattr(request.resolver_match.func, "cls", None)
            if getattr(view, "takes_uploads", False) and is_gateway(token.user):
                # The readings are stored, and the next upload can note it if this one cannot.
                with suppress(DatabaseError), unless_busy():
                    _note_activity(token, timezone.now())
        return response

    return note_upload


def _note_activity(token: AuthToken, now: datetime) -> None:
    """Record that the token's gateway sent something. Most calls only read."""
    hour = int(now.timestamp() // 3600)
    hours: list[int] = []
    for last_sent_at, token_key in _last_activity(token.user_id):
        if token_key == token.token_key and timedelta(0) <= now - last_sent_at < _NOTED_EVERY:
            return
        hours = GatewayActivity.objects.get(pk=token.user_id).active_hours
    recent = [each for each in hours if hour - _HOURS_REMEMBERED <= each < hour]
    activity = GatewayActivity(
        pk=token.user_id, last_sent_at=now, active_hours=[*recent, hour], token_key=token.token_key
    )
    GatewayActivity.objects.bulk_create(
        [activity],
        update_conflicts=True,
        unique_fields=["gateway"],
        update_fields=["last_sent_at", "active_hours", "token_key"],
    )


@prepared
def _last_activity(gateway: int) -> QuerySet[GatewayActivity, tuple[datetime, str]]:
    return GatewayActivity.objects.filter(pk=gateway).values_list("last_sent_at", "token_key")


def _is_silent(activity: GatewayActivity, now: datetime) -> bool:
    """Return whether the gateway has paused for much longer than it usually does."""
    hours = activity.active_hours
    if len(hours) < _FEWEST_ACTIVE_HOURS:
        return False
    pauses = sorted(later - earlier for earlier, later in itertools.pairwise(hours))
    # Go by the second longest pause. The longest may have been an outage, and would hide the next.
    allowed = max(_MARGIN * pauses[-2], _SHORTEST_SILENCE_HOURS)
    if hours[-1] - hours[0] < 48:
        # With under two days of history, allow a whole day: the gateway may rest at night.
        allowed = max(allowed, 24)
    return now - activity.last_sent_at > timedelta(hours=allowed)


def _expiry(tokens: Sequence[AuthToken], activity: GatewayActivity | None) -> datetime | None:
    """Return when the gateway will be locked out, if nobody does anything.

    Only the token in use counts, and any that were issued since the gateway last sent. One that
    existed then and was not used may never be installed.
    """
    usable = list(tokens)
    if activity and any(each.token_key == activity.token_key for each in tokens):
        usable = [
            each
            for each in tokens
            if each.token_key == activity.token_key or each.created >= activity.last_sent_at
        ]
    expiries = [each.expiry for each in usable]
    return None if None in expiries else max(expiries, default=None)


def _shown(moment: datetime) -> str:
    return dateformat.format(timezone.localtime(moment), "j F, H:i")
