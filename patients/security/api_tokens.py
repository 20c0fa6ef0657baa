"""This module issues, renews and revokes API tokens.

A token can be exchanged for a further one before it expires. A thief could do that too, so revoking
a token also revokes its whole family: the first token, and all that descend from it.
"""

from datetime import datetime
from typing import NamedTuple

from django.contrib.auth.models import User
from django.db import transaction
from django.db.models import Q, QuerySet
from django.utils import timezone
from knox.models import AuthToken

from patients.models import AccessRecord, TokenRenewal
from patients.security.account_log import Actor, log_event


class Token(NamedTuple):
    secret: str
    """This is shown once. Only its hash is stored."""
    expires_at: datetime


class TokenRevokedError(Exception):
    """The token was revoked while it was being renewed."""


def issue_token(user: User, *, actor: Actor | None = None) -> Token:
    """Return the first token of a new family, and log it if there is an `actor`.

    The user's earlier tokens stay valid.
    """
    with transaction.atomic():
        stored, secret = _create(user)
        if actor:
            log_event(actor, AccessRecord.Action.TOKEN, user, f"Issued {stored.token_key}.")
    return Token(secret, stored.expiry)


@transaction.atomic
def renew_token(presented: AuthToken, *, actor: Actor) -> Token:
    """Return a further token of the same family. The presented one lasts until it expires."""
    user = presented.user
    _lock(user)
    if not AuthToken.objects.filter(pk=presented.pk).exists():
        raise TokenRevokedError
    family = family_of(presented)
    stored, secret = _create(user)
    TokenRenewal.objects.create(token=stored, family=family)
    detail = f"Issued {stored.token_key} in renewal of {presented.token_key}."
    log_event(actor, AccessRecord.Action.TOKEN, user, detail)
    return Token(secret, stored.expiry)


@transaction.atomic
def revoke_token(token: AuthToken, *, actor: Actor) -> None:
    """Revoke a token and the rest of its family."""
    _lock(token.user)
    _revoke(relatives_of(token), token.user, actor)


@transaction.atomic
def revoke_all_tokens(user: User, *, actor: Actor) -> None:
    """Revoke every token of a user."""
    _lock(user)
    _revoke(AuthToken.objects.filter(user=user), user, actor)


def family_of(token: AuthToken) -> str:
    """Return the key of the first token of this token's family."""
    renewal = TokenRenewal.objects.filter(token=token).first()
    return renewal.family if renewal else str(token.token_key)


def relatives_of(token: AuthToken) -> QuerySet[AuthToken]:
    """Return the tokens of this token's family, itself included."""
    family = family_of(token)
    is_related = Q(token_key=family) | Q(renewal__family=family)
    relatives: QuerySet[AuthToken] = AuthToken.objects.filter(is_related, user=token.user)
    return relatives


def _create(user: User) -> tuple[AuthToken, str]:
    """Delete the user's expired tokens, and return a new token's row and its secret."""
    AuthToken.objects.filter(user=user, expiry__lt=timezone.now()).delete()
    stored, secret = AuthToken.objects.create(user)
    return stored, secret


def _revoke(tokens: QuerySet[AuthToken], user: User, actor: Actor) -> None:
    keys = sorted(tokens.values_list("token_key", flat=True))
    if keys:
        tokens.delete()
        log_event(actor, AccessRecord.Action.TOKEN, user, f"Revoked {', '.join(keys)}.")


def _lock(user: User) -> None:
    """Lock the user's row, so that no renewal slips through during a revocation."""
    list(User.objects.filter(pk=user.pk).select_for_update().values_list("pk"))
