"""This module logs people in through the site's OpenID Connect provider.

Authlib speaks the protocol: the code flow with PKCE, and the checks of the ID token. The provider
only says who somebody is. They get in if the site has an active account for them, which is found
by the provider's subject, and never by a name or an unverified email address.

The subject is the provider's id for a person, and to "tie" an account is to store that id on it.
`start` sends the browser to the provider, which sends it back to `finish`.
"""

import logging
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from django.conf import settings
from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.db.models import Q
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import redirect, render, resolve_url
from django.urls import reverse
from django.utils import timezone
from django.utils.http import url_has_allowed_host_and_scheme
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_GET

from patients.models import Account
from patients.security.account_log import Actor
from patients.security.membership import tie_to_subject
from patients.security.roles import is_gateway
from telehealth.accounts.pending import SIGN_ON, TIME_TO_FINISH, log_refusal, open_session

logger = logging.getLogger("telehealth.sign_on")

TIMEOUT_SECONDS = 10
_NEXT_KEY = "sign_on_next"
_UNKNOWN_KEY = "sign_on_unknown"

Claims = Mapping[str, Any]


class ProviderError(Exception):
    """The provider's answer cannot be used. The message is safe to show and to log."""


@never_cache
@require_GET
def start(request: HttpRequest) -> HttpResponse:
    """Send the browser to the provider."""
    provider = _provider()
    next_url = request.GET.get("next", "")
    is_ours = url_has_allowed_host_and_scheme(next_url, request.get_host(), request.is_secure())
    request.session[_NEXT_KEY] = next_url if is_ours else resolve_url(settings.LOGIN_REDIRECT_URL)
    callback = request.build_absolute_uri(reverse("review:signed_on"))
    try:
        _check_issuer(provider)
        # Without this prompt, the provider's own cookie would let the next person at a shared
        # computer straight in after a logout or the idle limit.
        response: HttpResponse = provider.authorize_redirect(request, callback, prompt="login")
    except _provider_errors() as error:
        return _failed(request, error)
    return response


@never_cache
@require_GET
def finish(request: HttpRequest) -> HttpResponse:
    """Log in whomever the provider has sent back, if the site knows them."""
    provider = _provider()
    try:
        claims = _verified_claims(request, provider)
        user = _user_with_subject(claims["sub"]) or _tie_by_email(request, claims)
    except _provider_errors() as error:
        return _failed(request, error)

    if user is None:
        return _refuse_unknown(request, claims)
    if not user.is_active or is_gateway(user):
        log_refusal(request, user, "Deactivated.")
        return _refusal(request, 403, "Your account here has been deactivated.")
    Account.objects.filter(user=user, issuer="").update(issuer=settings.OIDC_ISSUER)
    next_url = _next_url(request)
    open_session(request, user, SIGN_ON)
    return redirect(next_url)


def unknown_identity(request: HttpRequest) -> dict[str, str]:
    """Return the `subject` and `name` of an unknown person who has just signed on here, if any."""
    identity: dict[str, str] = request.session.get(_UNKNOWN_KEY, {})
    if identity and timezone.now() - datetime.fromisoformat(identity["at"]) < TIME_TO_FINISH:
        return identity
    return {}


def _provider() -> Any:
    """Return a new client. Its first call reads the provider's settings, so an outage shows."""
    if not settings.OIDC_ISSUER:
        raise Http404
    # Authlib is slow to import, and most sites and commands never need it.
    from authlib.integrations.django_client import OAuth

    return OAuth().register(
        "provider",
        client_id=settings.OIDC_CLIENT_ID,
        client_secret=settings.OIDC_CLIENT_SECRET,
        server_metadata_url=f"{settings.OIDC_ISSUER}/.well-known/openid-configuration",
        client_kwargs={
            "scope": "openid profile email",
            "code_challenge_method": "S256",
            "default_timeout": TIMEOUT_SECONDS,
        },
    )


def _provider_errors() -> tuple[type[Exception], ...]:
    """Return what a failed exchange can raise. The errors of `requests` are OSErrors."""
    from authlib.common.errors import AuthlibBaseError
    from joserfc.errors import JoseError

    return ProviderError, AuthlibBaseError, JoseError, OSError, ValueError


def _check_issuer(provider: Any) -> str:
    """Return the issuer as the provider spells it, which must be the one in the settings."""
    issuer = str(provider.load_server_metadata().get("issuer", ""))
    if issuer.rstrip("/") != settings.OIDC_ISSUER:
        raise ProviderError("The provider's issuer is not TELEHEALTH_OIDC_ISSUER.")
    return issuer


def _verified_claims(request: HttpRequest, provider: Any) -> Claims:
    """Exchange the code for an ID token, and return what that says of the person."""
    expected = {
        "iss": {"essential": True, "values": [_check_issuer(provider)]},
        "aud": {"essential": True, "values": [settings.OIDC_CLIENT_ID]},
    }
    token = provider.authorize_access_token(request, claims_options=expected)
    claims = token.get("userinfo", {}) if "id_token" in token else {}
    subject = claims.get("sub")
    if not (isinstance(subject, str) and subject.isprintable() and 0 < len(subject) <= 255):
        raise ProviderError("The provider sent no ID token with a subject.")

    # Some providers keep the email address out of the ID token.
    has_userinfo = "userinfo_endpoint" in provider.server_metadata
    if "email" not in claims and has_userinfo and not _user_with_subject(subject):
        more = provider.userinfo(token=token)
        return {**more, **claims} if more.get("sub") == subject else dict(claims)
    return dict(claims)


def _user_with_subject(subject: str) -> User | None:
    """Return the subject's user. A subject given in advance has no issuer yet."""
    tied = User.objects.filter(account__subject=subject)
    return tied.filter(account__issuer__in=["", settings.OIDC_ISSUER]).first()


def _tie_by_email(request: HttpRequest, claims: Claims) -> User | None:
    """Tie the subject to the one user who is expected under its verified email address."""
    email = claims.get("email")
    is_verified = claims.get("email_verified") in (True, "true")
    if not (is_verified and isinstance(email, str) and "@" in email and email.isprintable()):
        return None
    expected = User.objects.filter(Q(email__iexact=email) | Q(email="", username__iexact=email))
    # An address can pass to a new employee, so an account that is tied is never tied again by one.
    untied = [user for user in expected if not (Account.of(user).uses_sign_on or is_gateway(user))]
    if len(untied) != 1:
        return None
    user = untied[0]
    if user.is_active:
        try:
            actor = Actor.of(request, user)
            tie_to_subject(user, claims["sub"], issuer=settings.OIDC_ISSUER, actor=actor)
        except ValidationError:
            return None  # The subject is still on an account from an earlier provider.
    return user


def _refuse_unknown(request: HttpRequest, claims: Claims) -> HttpResponse:
    subject = claims["sub"]
    name = str(claims.get("email") or claims.get("name") or subject)
    log_refusal(request, None, f"Signed on as the unknown subject {subject}.")
    identity = {"subject": subject, "name": name, "at": timezone.now().isoformat()}
    request.session[_UNKNOWN_KEY] = identity
    return _refusal(request, 403, "This site has no account for you.", identity=identity)


def _failed(request: HttpRequest, error: Exception) -> HttpResponse:
    """Say that sign-on failed. The provider's own words are not shown, as a link can forge them."""
    cause = str(error) if isinstance(error, ProviderError) else type(error).__name__
    logger.warning("Sign-on failed: %s", cause)
    if isinstance(error, OSError):
        return _refusal(request, 503, "The sign-on provider does not answer. Try again shortly.")
    log_refusal(request, None, f"Sign-on failed: {cause}")
    return _refusal(request, 403, "The sign-on was cancelled, took too long or was not accepted.")


def _next_url(request: HttpRequest) -> str:
    return str(request.session.get(_NEXT_KEY) or resolve_url(settings.LOGIN_REDIRECT_URL))


def _refusal(request: HttpRequest, status: int, why: str, **context: object) -> HttpResponse:
    context |= {"why": why, "next": _next_url(request)}
    return render(request, "accounts/not_signed_on.html", context, status=status)
