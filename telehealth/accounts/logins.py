"""These views log people in with a password, and out again, for the review pages and the admin.

An account is "tied" when it is linked to a subject, which is the sign-on provider's id for a
person. After a right password, `pending` takes the login through its remaining steps.
"""

from collections.abc import Callable
from typing import Any

from django.conf import settings
from django.contrib import auth
from django.contrib.admin.forms import AdminAuthenticationForm
from django.contrib.auth import views
from django.contrib.auth.forms import AuthenticationForm
from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.http import HttpRequest, HttpResponse, HttpResponseBase

from patients.models import AccessRecord, Account
from patients.security.account_log import Actor, log_event
from telehealth.accounts import pending
from telehealth.accounts.sign_on import unknown_identity


class LoginForm(AuthenticationForm):
    """This form refuses the password of somebody who is tied to the sign-on provider.

    Otherwise a leaver whom the provider has shut out could still get in.
    """

    def confirm_login_allowed(self, user: Any) -> None:
        super().confirm_login_allowed(user)
        if Account.of(user).uses_sign_on:
            raise ValidationError("This account logs in with single sign-on.", code="sign_on")


class AdminLoginForm(LoginForm, AdminAuthenticationForm):
    """This form also refuses anybody who has no access to the admin."""


class Login(views.LoginView):
    """This view checks a password, and hands on to whatever steps follow it."""

    template_name = "review/login.html"
    form_class = LoginForm

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        context["has_sign_on"] = bool(settings.OIDC_ISSUER)
        context["identity_to_tie"] = self._identity_to_tie()
        return super().get_context_data(**context)

    def form_valid(self, form: AuthenticationForm) -> HttpResponse:
        subject = self._identity_to_tie().get("subject", "")
        next_url = self.get_success_url()
        return pending.begin_login(self.request, form.get_user(), next_url, subject_to_tie=subject)

    def form_invalid(self, form: AuthenticationForm) -> HttpResponse:
        if form.non_field_errors():
            tried = User.objects.filter(username=form.cleaned_data["username"]).first()
            pending.log_refusal(self.request, tried, self._why_refused(form, tried))
        return super().form_invalid(form)

    def _identity_to_tie(self) -> dict[str, str]:
        """Return who has just signed on, if they chose to tie that to their password's account."""
        return unknown_identity(self.request) if "tie" in self.request.GET else {}

    def _why_refused(self, form: AuthenticationForm, tried: User | None) -> str:
        if getattr(self.request, "axes_locked_out", False):
            return "Locked after too many failures."
        if tried is None:
            return "No such user."
        if not tried.is_active:
            return "Deactivated."
        if form.has_error("__all__", "sign_on"):
            return "A password, for an account that uses sign-on."
        return "No access to the admin." if form.get_user() else "Wrong password."


class Logout(views.LogoutView):
    """This view logs the user out, and writes that to the audit log."""

    next_page = "review:login"

    def post(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        log_logout(request)
        return super().post(request, *args, **kwargs)


def log_logout(request: Any) -> None:
    """Write to the audit log that the request's user is logging out."""
    if request.user.is_authenticated:
        log_event(Actor.of(request), AccessRecord.Action.LOGOUT, request.user)


def middleware(
    get_response: Callable[[HttpRequest], HttpResponseBase],
) -> Callable[[HttpRequest], HttpResponseBase]:
    """End a session that was opened with a password alone, once a second factor is required."""

    def require_second_factor(request: HttpRequest) -> HttpResponseBase:
        if settings.REQUIRE_MFA and auth.SESSION_KEY in request.session:
            method = request.session.get(pending.METHOD_KEY)
            if method not in (pending.PASSWORD_AND_CODE, pending.SIGN_ON):
                auth.logout(request)
        return get_response(request)

    return require_second_factor
