"""This module decides who may see what: a user sees the rows of their own care teams.

Every route and page filters its rows through `visible_to`. A superuser sees every team, and an
anonymous or deactivated user sees none.
"""

from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeVar

from django.apps import apps
from django.db import models

from patients.db.prepared import prepared

if TYPE_CHECKING:
    from django.contrib.auth.models import AnonymousUser, User

Model = TypeVar("Model", bound=models.Model)
Teams = list[int] | None
"""The primary keys of some care teams, or None for all of them."""


class UserAccess(NamedTuple):
    """A UserAccess holds a user's teams and roles for the length of one API request.

    They are read in the same query as the token, which saves the request two more.
    """

    teams: list[int]
    roles: set[str]


def access_of(user: "User | AnonymousUser") -> UserAccess | None:
    """Return the teams and roles that came with the user's API token, if they used one."""
    return getattr(user, "token_access", None)


def teams_of(user: "User | AnonymousUser") -> Teams:
    """Return the care teams whose patients the user may see."""
    if not (user.is_authenticated and user.is_active):
        return []
    if user.is_superuser:
        return None
    access = access_of(user)
    return access.teams if access else _memberships(user.pk)


class TeamScoped(models.QuerySet[Model]):
    """A TeamScoped queryset holds rows that each belong to a care team.

    The model's `TEAM_PATH` is the lookup that leads from a row to its team.
    """

    def visible_to(self, user: "User | AnonymousUser") -> Self:
        """Return the rows that the user may see."""
        if not (user.is_authenticated and user.is_active):
            return self.none()
        # Give the teams as a list of keys if the model sets LISTS_TEAMS, and else as a subquery.
        # The rows are the same, but the worklist is fast only with a list, and readings only with
        # a subquery.
        if getattr(self.model, "LISTS_TEAMS", False) or user.is_superuser:
            return self.of_teams(teams_of(user))
        return self.of_teams(user.care_teams.values_list("pk", flat=True))

    def of_teams(self, teams: "Teams | models.QuerySet[Any, int]") -> Self:
        """Return these teams' rows. A prepared query uses this in place of `visible_to`."""
        path = self.model.TEAM_PATH  # type: ignore[attr-defined]
        return self.all() if teams is None else self.filter(**{f"{path}__in": teams})


@prepared
def _memberships(user: int) -> "models.QuerySet[Any, int]":
    members = apps.get_model("patients", "CareTeam").members.through.objects
    return members.filter(user=user).values_list("careteam", flat=True)  # type: ignore[no-any-return]
