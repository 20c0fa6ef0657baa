"""This module authenticates API requests by their `Authorization: Bearer TOKEN` header."""

from typing import Any

from django.db.models import F, QuerySet
from django.utils import timezone
from knox.auth import TokenAuthentication
from knox.crypto import hash_token
from knox.models import AuthToken
from rest_framework.exceptions import AuthenticationFailed

from patients.db.prepared import prepared
from patients.security.access import UserAccess


class BearerAuthentication(TokenAuthentication):
    """This authenticator finds a token by its hash, with the user's teams and roles, in one query.

    Knox's own would read all the user's tokens, and delete the expired ones during any request.
    """

    def authenticate_credentials(self, token: bytes) -> Any:
        # Other bytes may not be UTF-8, and PostgreSQL would crash on a NUL.
        rows = _with_hash(hash_token(token.decode())) if token.isalnum() else []
        if not rows or (rows[0].expiry and rows[0].expiry < timezone.now()):
            raise AuthenticationFailed("Invalid token.")
        stored = rows[0]
        teams = sorted({row.team for row in rows} - {None})
        stored.user.token_access = UserAccess(teams, {row.role for row in rows})
        return self.validate_user(stored)


@prepared
def _with_hash(digest: str) -> QuerySet[Any]:
    """Return the token once for each combination of its user's teams and roles."""
    team_and_role = {"team": F("user__care_teams"), "role": F("user__groups__name")}
    rows: QuerySet[Any] = AuthToken.objects.filter(digest=digest).annotate(**team_and_role)
    return rows.select_related("user")
