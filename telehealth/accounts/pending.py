"""This module carries a login from the right password to the open session.

Between the two may come a one-time code, and the replacing of a printed password. The person is
not logged in until the last step is done, so no page has to check for an unfinished one.

A "printed" password is one that a command made up and showed to the operator. To "tie" an account
is to link it to a subject, which is the sign-on provider's id for a person.
"""

from dataclasses import asdict, dataclass
from datetime import datetime, timedelta

from django.conf import settings
from django.contrib import auth, messages
from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.utils import timezone
from django.utils.crypto import constant_time_compare

from patients.models import AccessRecord, Account
from patients.security.account_log import Actor, log_event
from patients.security.membership import tie_to_subject

TIME_TO_FINISH = timedelta(minutes=10)
METHOD_KEY = "login_method"
"""The session says under this key how its user proved who they are."""
PASSWORD, PASSWORD_AND_CODE, SIGN_ON = "password", "password and code", "sign-on"
_PENDING_KEY = "pending_login"
_BACKEND = "django.contrib.auth.backends.ModelBackend"


@dataclass
class PendingLogin:
    """A PendingLogin is somebody who has given the right password. It is kept in the session."""

    user_id: int
    password_stamp: str
    """This changes with the password, so that setting a new one ends the pending login."""
    began: str
    next_url: str
    subject_to_tie: str = ""
    has_given_code: bool = False
    new_device_id: int | None = None

    def save(self, request: HttpRequest) -> None:
        request.session[_PENDING_KEY] = asdict(self)


def begin_login(
    request: HttpRequest, user: User, next_url: str, *, subject_to_tie: str = ""
) -> HttpResponse:
    """Take somebody who has given the right password to their next step."""
    # Otherwise a colleague's open session would be mistaken for this unfinished login.
    if request.user.is_authenticated and request.user != user:
        auth.logout(request)
    # A session key that somebody else planted must not gain from this password.
    request.session.cycle_key()
    began = timezone.now().isoformat()
    pending = PendingLogin(user.pk, user.get_session_auth_hash(), began, next_url, subject_to_tie)
    return continue_login(request, pending, user)


def find_pending(request: HttpRequest) -> tuple[PendingLogin, User] | None:
    """Return the session's unfinished login and its user, unless it has lapsed."""
    if _PENDING_KEY not in request.session:
        return None
    pending = PendingLogin(**request.session[_PENDING_KEY])
    user = User.objects.filter(pk=pending.user_id, is_active=True).first()
    is_in_time = timezone.now() - datetime.fromisoformat(pending.began) < TIME_TO_FINISH
    if user is None or not is_in_time:
        return None
    has_same_password = constant_time_compare(pending.password_stamp, user.get_session_auth_hash())
    return (pending, user) if has_same_password else None


def needs_code(pending: PendingLogin) -> bool:
    """Return whether the second factor is still to be given."""
    return settings.REQUIRE_MFA and not pending.has_given_code


def continue_login(request: HttpRequest, pending: PendingLogin, user: User) -> HttpResponse:
    """Redirect to the step that comes next, or open the session if none is left."""
    pending.save(request)
    if needs_code(pending):
        return redirect("review:code")
    if settings.PRODUCTION and Account.of(user).has_printed_password:
        return redirect("review:password")
    open_session(request, user, PASSWORD_AND_CODE if pending.has_given_code else PASSWORD)
    if pending.subject_to_tie:
        _tie(request, user, pending.subject_to_tie)
    return redirect(pending.next_url)


def open_session(request: HttpRequest, user: User, method: str) -> None:
    """Log the user in. Every way into the review pages and the admin ends here."""
    # A session that has ended may hold an unsent note that nobody came back for.
    request.session.clear_expired()
    request.session.pop(_PENDING_KEY, None)
    auth.login(request, user, _BACKEND)
    request.session[METHOD_KEY] = method
    action = AccessRecord.Action.SIGN_ON if method == SIGN_ON else AccessRecord.Action.LOGIN
    log_event(Actor.of(request), action, user, f"By {method}.")


def log_refusal(request: HttpRequest, user: User | None, why: str) -> None:
    """Log a login that failed. `user` is whose account was tried, if it was anybody's."""
    actor = Actor.anonymous(request) if user is None else Actor.of(request, user)
    log_event(actor, AccessRecord.Action.REFUSED, user, why)


def _tie(request: HttpRequest, user: User, subject: str) -> None:
    try:
        tie_to_subject(user, subject, issuer=settings.OIDC_ISSUER, actor=Actor.of(request))
    except ValidationError as error:
        messages.error(request, " ".join(error.messages))
    else:
        messages.success(request, "From now on, log in with single sign-on.")
