"""Who may see what: the one rule behind every route and admin page."""

from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeVar

from django.apps import apps
from django.db import models

from patients.db.prepared import prepared

if TYPE_CHECKING:
    from django.contrib.auth.models import AnonymousUser, User

Model = TypeVar("Model", bound=models.Model)
Teams = list[int] | None
"""The keys of care teams. None stands for all of them."""


class UserAccess(NamedTuple):
    """A user's teams and roles, read with their token. It lasts for that one request."""

    teams: list[int]
    roles: set[str]


def access_of(user: "User | AnonymousUser") -> UserAccess | None:
    return getattr(user, "standing", None)


def teams_of(user: "User | AnonymousUser") -> Teams:
    if not (user.is_authenticated and user.is_active):
        return []
    if user.is_superuser:
        return None
    return standing.teams if (standing := access_of(user)) else _memberships(user.pk)


class TeamScoped(models.QuerySet[Model]):
    """Rows that belong to a care team, through the lookup `TEAM_PATH` of their model."""

    def visible_to(self, user: "User | AnonymousUser") -> Self:
        if not (user.is_authenticated and user.is_active):
            return self.none()
        # The same rows either way, but the worklist is planned well only from a list, and a
        # team's readings only from a subquery.
        if getattr(self.model, "LISTS_TEAMS", False) or user.is_superuser:
            return self.of_teams(teams_of(user))
        return self.of_teams(user.care_teams.values_list("pk", flat=True))

    def of_teams(self, teams: "Teams | models.QuerySet[Any, int]") -> Self:
        """With `teams_of(user)`, this is `visible_to(user)` for a prepared query."""
        path = self.model.TEAM_PATH  # type: ignore[attr-defined]
        return self.all() if teams is None else self.filter(**{f"{path}__in": teams})


@prepared
def _memberships(user: int) -> "models.QuerySet[Any, int]":
    members = apps.get_model("patients", "CareTeam").members.through.objects
    return members.filter(user=user).values_list("careteam", flat=True)  # type: ignore[no-any-return]
