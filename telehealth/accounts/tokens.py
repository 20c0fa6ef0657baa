"""`Authorization: Bearer TOKEN`, checked against stored hashes."""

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
    def authenticate_credentials(self, token: bytes) -> Any:
        """Knox's own would read all the user's tokens, and delete the expired in any request."""
        # Other bytes may not be UTF-8, and PostgreSQL would crash on a NUL.
        rows = _with_hash(hash_token(token.decode())) if token.isalnum() else []
        if not rows or (rows[0].expiry and rows[0].expiry < timezone.now()):
            raise AuthenticationFailed("Invalid token.")
        teams = sorted({each.team for each in rows} - {None})
        rows[0].user.standing = UserAccess(teams, {each.role for each in rows})
        return self.validate_user(rows[0])


@prepared
def _with_hash(digest: str) -> QuerySet[Any]:
    """One row for each of the user's teams and roles."""
    standing = {"team": F("user__care_teams"), "role": F("user__groups__name")}
    rows: QuerySet[Any] = AuthToken.objects.filter(digest=digest).annotate(**standing)
    return rows.select_related("user")
