"""This page lets people get and revoke their own API tokens."""

from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import redirect, render
from django.utils import timezone
from knox.models import AuthToken

from patients.forms.repeats import took_effect
from patients.security.account_log import Actor
from patients.security.api_tokens import issue_token, revoke_token
from telehealth.review.sessions import Visit


def token_page(request: Visit) -> HttpResponse:
    """List the user's tokens, and issue or revoke one."""
    own = AuthToken.objects.filter(user=request.user).exclude(expiry__lt=timezone.now())
    new_token = None
    if "revoke" in request.POST:
        for token in own:
            if token.token_key == request.POST["revoke"]:
                revoke_token(token, actor=Actor.of(request))
                messages.success(request, "The token is revoked, with any renewals of it.")
        return redirect("review:tokens")
    if "issue" in request.POST:
        new_token = issue_token(request.user, actor=Actor.of(request))
        took_effect(request)
    context = {"tokens": own.order_by("-created"), "new_token": new_token}
    return render(request, "accounts/tokens.html", context)
