"""This module guards the review pages, ends idle logins, and keeps a note that came too late.

`page` wraps each view that needs a login. A form that is posted after its author's login ended is
"unsent": it is kept in the session, not saved, and `take_unsent` hands it back to its page after
the next login. `middleware` extends the session whenever a person uses it.
"""

from collections.abc import Callable
from datetime import datetime, timedelta
from functools import wraps
from typing import Any

from django.conf import settings
from django.contrib.auth.decorators import login_required
from django.contrib.auth.models import User
from django.contrib.sessions.backends import db
from django.db import connection
from django.http import Http404, HttpRequest, HttpResponse, HttpResponseBase
from django.shortcuts import get_object_or_404, redirect, render
from django.utils import timezone
from django.views.decorators.cache import never_cache

from patients.db import backlog
from patients.db.write_lock import unless_busy
from patients.forms.repeats import took_effect
from patients.models import Patient
from patients.security import audit
from patients.security.roles import Role, roles_of

View = Callable[..., HttpResponseBase]
# Under this content security policy, a note that reached a page as markup could run nothing.
_POLICY = "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'self'"
# An unsent form is kept only if it has at most this many characters, URL-encoded.
_LONGEST_UNSENT = 50_000
# A session keeps this many unsent forms, since each open tab may send one.
_MOST_UNSENT = 10


class Visit(HttpRequest):
    """A Visit is a request that `page` has let in, so its user is logged in."""

    user: User


class SessionStore(db.SessionStore):
    """This store puts a renewal in the backlog if SQLite is busy, so that no page waits."""

    may_be_saved_later = False

    def save(self, must_create: bool = False) -> None:
        if must_create or not self.may_be_saved_later:
            return super().save(must_create)
        row = self.create_model_instance(dict(self.items()))
        with unless_busy():
            stored = self.model.objects.filter(pk=row.pk)
            stored.update(session_data=row.session_data, expire_date=row.expire_date)
            return None
        ends = connection.ops.adapt_datetimefield_value(row.expire_date)
        return backlog.add("session", [{"key": row.pk, "data": row.session_data, "ends": ends}])


def page(view: View) -> View:
    """Guard a view: it needs a person's login, and no cache may keep its answer."""

    @wraps(view)
    def guarded(request: Visit, **kwargs: Any) -> HttpResponseBase:
        roles = roles_of(request.user)
        if Role.GATEWAY in roles:
            return _refusal(request, 403, "This account can only upload.")
        if Role.AUDITOR in roles:
            return redirect("admin:patients_accessrecord_changelist")
        try:
            response = view(request, **kwargs)
        except Http404:
            return _refusal(request, 404, "It does not exist, or belongs to another care team.")
        response.setdefault("Content-Security-Policy", _POLICY)
        return response

    def keeping_what_was_typed(request: HttpRequest, **kwargs: Any) -> HttpResponseBase:
        if _is_unsent(request):
            form = {"path": request.path, "fields": request.POST.dict()}
            request.session["unsent"] = [*_unsent_forms(request), form][-_MOST_UNSENT:]
            took_effect(request, has_effect=False)
            if request.user.is_authenticated:
                return redirect(request.get_full_path())
        return with_login(request, **kwargs)

    with_login: View = login_required(guarded)
    return never_cache(wraps(view)(keeping_what_was_typed))


def _is_unsent(request: HttpRequest) -> bool:
    """Return whether this is a form about a patient whose author is no longer logged in.

    A page that notices the end of its login sends what was typed, marked as a `draft`.
    """
    page_name = request.resolver_match.url_name if request.resolver_match else ""
    if request.method != "POST" or page_name not in ("flag", "patient"):
        return False
    if request.POST.get("form") == "removal" or len(request.POST.urlencode()) > _LONGEST_UNSENT:
        return False
    if "draft" in request.POST or not request.user.is_authenticated:
        return True
    # A colleague may have logged in since, in another tab.
    return request.POST.get("author", "") not in ("", request.user.get_username())


def _unsent_forms(request: HttpRequest) -> list[dict[str, Any]]:
    kept = request.session.get("unsent", [])
    # Version 0.3.0 kept a single form.
    return [kept] if isinstance(kept, dict) else kept


def take_unsent(request: Visit) -> dict[str, str]:
    """Return, once, the fields of a form of this page that came after its login ended."""
    forms = _unsent_forms(request)
    own = next((form for form in forms if form["path"] == request.path), None)
    if request.method != "GET" or own is None:
        return {}
    request.session["unsent"] = [form for form in forms if form is not own]
    return dict(own["fields"])


def why_unsent(request: Visit, fields: dict[str, str]) -> str:
    """Say why a form has come back unsent. On a shared computer it may be a colleague's."""
    author = fields.get("author")
    if author and author != request.user.get_username():
        return f"Not yours: {author}'s login ended before this was sent. Ask them first."
    return "Your login had ended."


def find_patient(request: Visit, identifier: str) -> Patient:
    """Return a patient of the user's teams, and note the access."""
    visible = Patient.objects.visible_to(request.user).select_related("team", "care_plan")
    patient = get_object_or_404(visible.named(identifier))
    audit.note(request, [patient])
    return patient


def is_background(request: HttpRequest) -> bool:
    """Return whether a page asked by itself, perhaps with nobody at the screen."""
    is_poll = request.resolver_match and request.resolver_match.view_name == "review:news"
    if is_poll:
        return "active" not in request.GET
    return "background" in request.GET


def middleware(get_response: View) -> View:
    """End a login when it is idle, or at its greatest age. The admin shares the same login."""

    def renew_session(request: HttpRequest) -> HttpResponseBase:
        response, session = get_response(request), request.session
        is_in_use = session.accessed and not session.is_empty() and response.status_code < 500
        if is_in_use and request.user.is_authenticated and not is_background(request):
            now = timezone.now()
            began = datetime.fromisoformat(session.setdefault("began", now.isoformat()))
            latest = began + timedelta(seconds=settings.SESSION_COOKIE_AGE)
            session.set_expiry(min(now + settings.SESSION_IDLE, latest))
        if isinstance(session, SessionStore) and session.session_key:
            session.may_be_saved_later = request.method in ("GET", "HEAD")
        return response

    return renew_session


def _refusal(request: HttpRequest, status: int, why: str) -> HttpResponse:
    return render(request, "review/refusal.html", {"why": why}, status=status)
