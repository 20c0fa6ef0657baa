"""This module writes logins, tokens and changes of membership to the audit log."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from django.contrib.auth.models import User
from django.db.models import Q
from django.utils import timezone

from patients.models import AccessRecord, CareTeam
from patients.security import audit


@dataclass(frozen=True)
class Actor:
    """An Actor is who did something to an account, and from where."""

    name: str
    route: str
    address: str | None = None
    user: User | None = None

    @classmethod
    def of(cls, request: Any, user: User | None = None) -> "Actor":
        """Return the request's user, or `user` for somebody who is still logging in."""
        if user is None and request.user.is_authenticated:
            user = request.user
        if user is None:
            return cls.anonymous(request)
        return cls(
            user.get_username(), audit.route_of(request), audit.client_address(request), user
        )

    @classmethod
    def anonymous(cls, request: Any) -> "Actor":
        """Return an unknown caller. The name that they typed is not kept: it may be a password."""
        return cls("(unknown)", audit.route_of(request), audit.client_address(request))

    @classmethod
    def command(cls, name: str) -> "Actor":
        """Return the operator who runs this command."""
        return cls("(command)", name)


def teams_concerned(user: User) -> list[int]:
    """Return the keys of the teams that the user is in or audits."""
    teams = CareTeam.objects.filter(Q(members=user) | Q(auditors=user.pk))
    return sorted(set(teams.values_list("pk", flat=True)))


def log_event(
    actor: Actor,
    action: AccessRecord.Action,
    account: User | None,
    detail: str = "",
    *,
    teams: Collection[int] | None = None,
) -> None:
    """Log an event of a user's account, once for each team whose auditors should see it.

    Those are the user's own teams unless `teams` says otherwise. An event of a superuser, or of
    somebody with no team, belongs to no team, and every auditor sees it.
    """
    if teams is None:
        teams = teams_concerned(account) if account and not account.is_superuser else []
    event = {
        "at": timezone.now(),
        "user": actor.name,
        "action": action,
        "route": actor.route,
        "address": actor.address,
        "account": account.get_username() if account else None,
        "detail": detail or None,
    }
    rows = [AccessRecord(team_id=team, **event) for team in teams]
    AccessRecord.objects.bulk_create(rows or [AccessRecord(**event)])
