"""The page that answers a form whose CSRF token is no longer valid.

The usual cause is innocent: logging in again in one tab replaces the token that another tab's
forms still carry. Django's own page would be a dead end, and would lose what was typed.
"""

from django.http import HttpRequest, HttpResponse
from django.middleware import csrf
from django.shortcuts import render
from django.views.decorators.cache import never_cache

from patients.forms.repeats import local_address

# With these reasons the request had already passed Django's check that it came from this site.
_TOKEN_REASONS = ("CSRF token", csrf.REASON_NO_CSRF_COOKIE)
_TYPED_FIELDS = ("note", "text", "reason")


@never_cache
def csrf_failure(request: HttpRequest, reason: str = "") -> HttpResponse:
    """Show what was typed, and offer to send the form again with a valid token."""
    is_ours = reason.startswith(_TOKEN_REASONS)
    sent = request.POST.dict() if is_ours else {}
    has_password = any("password" in name for name in sent)
    fields = [
        (name, value)
        for name in sent
        if name not in ("csrfmiddlewaretoken", "form_key")
        for value in request.POST.getlist(name)
    ]
    # A password is never written into a page, and a file cannot be.
    can_resend = fields and not has_password and not request.FILES
    next_page = local_address(sent.get("next", ""))
    context = {
        "is_ours": is_ours,
        "fields": fields if can_resend else [],
        "typed": [sent[name] for name in _TYPED_FIELDS if sent.get(name)],
        "back": next_page or local_address(request.get_full_path()) or "/",
    }
    return render(request, "review/expired_form.html", context, status=403)
