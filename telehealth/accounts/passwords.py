"""This module changes passwords: a printed one during the first login, and any other later.

A "printed" password is one that a command made up and showed to the operator. In production, its
owner must replace it before their session opens.
"""

from typing import Any

from django.contrib.auth import views
from django.contrib.auth.forms import SetPasswordForm
from django.contrib.auth.models import User
from django.contrib.messages.views import SuccessMessageMixin
from django.http import HttpRequest, HttpResponse, HttpResponseBase
from django.shortcuts import render
from django.urls import reverse_lazy
from django.views.decorators.cache import never_cache
from django.views.decorators.debug import sensitive_post_parameters

from patients.models import AccessRecord
from patients.security.account_log import Actor, log_event
from telehealth.accounts.pending import PendingLogin, continue_login, find_pending, needs_code
from telehealth.review.sessions import page


class PasswordChange(SuccessMessageMixin, views.PasswordChangeView):
    """This view changes the password of somebody who is logged in."""

    template_name = "review/password.html"
    success_url = reverse_lazy("review:queue")
    success_message = "Your password is changed."

    def form_valid(self, form: Any) -> HttpResponse:
        log_password_change(self.request, form.user)
        return super().form_valid(form)


@never_cache
@sensitive_post_parameters()
def password_page(request: HttpRequest) -> HttpResponseBase:
    """Change the password of whoever is logging in, or else of whoever is logged in."""
    logging_in = find_pending(request)
    if logging_in:
        return _replace_printed_password(request, *logging_in)
    return page(PasswordChange.as_view())(request)


def _replace_printed_password(
    request: HttpRequest, pending: PendingLogin, user: User
) -> HttpResponse:
    """Have somebody who is logging in with a printed password choose their own."""
    if needs_code(pending):
        return continue_login(request, pending, user)
    form = SetPasswordForm(user, request.POST if request.method == "POST" else None)
    if not form.is_valid():
        return render(request, "review/password.html", {"form": form, "is_first": True})
    form.save()
    log_password_change(request, user)
    return continue_login(request, pending, user)


def log_password_change(request: HttpRequest, user: User) -> None:
    """Write to the audit log that the user has changed their own password."""
    log_event(Actor.of(request, user), AccessRecord.Action.ACCOUNT, user, "Changed the password.")
