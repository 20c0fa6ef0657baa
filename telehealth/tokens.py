"""`Authorization: Bearer TOKEN`, checked against stored hashes."""

from hmac import compare_digest
from typing import Any

from django.db.models import QuerySet
from django.utils import timezone
from knox.auth import TokenAuthentication
from knox.crypto import hash_token
from knox.models import AuthToken
from knox.settings import CONSTANTS
from rest_framework.exceptions import AuthenticationFailed

from patients.prepared import prepared


class BearerAuthentication(TokenAuthentication):
    def authenticate_credentials(self, token: bytes) -> Any:
        """Knox's own would read all the user's tokens, and delete the expired in any request."""
        # Other bytes may not be UTF-8, and PostgreSQL would crash on a NUL.
        if token.isalnum():
            secret = token.decode()
            for stored in _beginning_with(secret[: CONSTANTS.TOKEN_KEY_LENGTH]):
                has_ended = stored.expiry and stored.expiry < timezone.now()
                if compare_digest(hash_token(secret), stored.digest) and not has_ended:
                    return self.validate_user(stored)
        raise AuthenticationFailed("Invalid token.")


@prepared
def _beginning_with(key: str) -> QuerySet[Any]:
    return AuthToken.objects.filter(token_key=key).select_related("user")  # type: ignore[no-any-return]
