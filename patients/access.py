"""Who may see what: the one rule behind every route and admin page."""

from typing import TYPE_CHECKING, Self, TypeVar

from django.db import models

if TYPE_CHECKING:
    from django.contrib.auth.models import AnonymousUser, User

Model = TypeVar("Model", bound=models.Model)


class TeamScoped(models.QuerySet[Model]):
    """Rows that belong to a care team, through the lookup `TEAM_PATH` of their model."""

    def visible_to(self, user: "User | AnonymousUser") -> Self:
        if not (user.is_authenticated and user.is_active):
            return self.none()
        if user.is_superuser:
            return self.all()
        path = self.model.TEAM_PATH  # type: ignore[attr-defined]
        teams = user.care_teams.values_list("pk", flat=True)
        # The same rows either way, but SQLite plans the worklist well only from a list, and a
        # large team's readings only from a subquery.
        is_listed = getattr(self.model, "LISTS_TEAMS", False)
        return self.filter(**{f"{path}__in": list(teams) if is_listed else teams})
