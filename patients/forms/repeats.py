"""Stop a form from taking effect twice, after a double click or a reload.

Every rendered form carries a random `form_key`. The middleware stores a receipt for the key and
the form's contents before the view runs. If the same form arrives again, the view is not called,
and the user is taken to where the first one led.

The receipt is kept only if the form took effect: its view redirected, or called `took_effect`.
So a form that was refused, or a dry run, can be sent again. A post without a key, as a script
may send, is never held back.
"""

import json
import time
from collections.abc import Callable
from datetime import timedelta
from typing import Any
from urllib.parse import urlsplit

from django.contrib import messages
from django.db import IntegrityError, transaction
from django.http import HttpRequest, HttpResponse, HttpResponseRedirect
from django.utils import timezone
from django.utils.crypto import salted_hmac
from django.utils.http import url_has_allowed_host_and_scheme

from patients.models import FormReceipt

KEY_FIELD = "form_key"
# This cookie tells the page's script that it may forget its copy of what was typed.
SAVED_COOKIE = "saved_form"
# No login lasts this long, so no page can send the form again after it.
_KEEP_RECEIPTS_FOR = timedelta(days=2)
# After a double click the browser shows the second request's response. So the second request waits
# for the first to finish: it looks up to `_WAITS` times, `_WAIT_SECONDS` apart.
_WAITS, _WAIT_SECONDS = 100, 0.1
# These are keys in `request.META`.
_DIGEST, _TOOK_EFFECT = "telehealth.form_digest", "telehealth.form_took_effect"


def took_effect(request: HttpRequest, *, has_effect: bool = True) -> None:
    """Tell the middleware whether the form changed anything. By default, a redirect means yes."""
    request.META[_TOOK_EFFECT] = has_effect


def local_address(address: str) -> str:
    """Return the address if it is a path on this site, and otherwise an empty string."""
    is_local = address.startswith("/") and url_has_allowed_host_and_scheme(address, None)
    return address if is_local else ""


class RepeatedFormMiddleware:
    """This middleware answers a repeated form itself. It must follow the CSRF middleware."""

    def __init__(self, get_response: Callable[[HttpRequest], HttpResponse]) -> None:
        self.get_response = get_response

    def __call__(self, request: HttpRequest) -> HttpResponse:
        response = self.get_response(request)
        if _DIGEST in request.META:
            _finish(request, response)
        return response

    def process_view(self, request: HttpRequest, *view_and_arguments: Any) -> HttpResponse | None:
        # The API's bodies are not forms, and must be left unread.
        if request.method != "POST" or _namespace(request) not in ("admin", "review"):
            return None
        if not (request.POST.get(KEY_FIELD, "").isalnum() and request.user.is_authenticated):
            return None
        digest = _digest(request)
        for _ in range(_WAITS):
            earlier = FormReceipt.objects.filter(pk=digest).first()
            if earlier is None and _store_receipt(digest):
                request.META[_DIGEST] = digest
                return None
            if earlier and earlier.is_finished:
                messages.warning(request, "That form had already been sent. It was done only once.")
                return _mark_as_saved(request, _redirect_after(request, earlier.location))
            time.sleep(_WAIT_SECONDS)
        messages.warning(
            request, "That form was already sent, and has not finished. Check before repeating it."
        )
        return _redirect_after(request, "")


def _namespace(request: HttpRequest) -> str:
    return request.resolver_match.namespace if request.resolver_match else ""


def _digest(request: HttpRequest) -> str:
    """Hash who sent what to where. A form that was edited before being sent again is a new one."""
    fields = {
        name: values for name, values in request.POST.lists() if name != "csrfmiddlewaretoken"
    }
    files = {name: [file.name, file.size] for name, file in request.FILES.items()}  # type: ignore[union-attr]
    contents = json.dumps([request.user.pk, request.path, fields, files], sort_keys=True)
    return salted_hmac(__name__, contents, algorithm="sha256").hexdigest()


def _store_receipt(digest: str) -> bool:
    """Return False if another request stored the same receipt first."""
    now = timezone.now()
    try:
        with transaction.atomic():
            FormReceipt.objects.filter(received_at__lt=now - _KEEP_RECEIPTS_FOR).delete()
            FormReceipt.objects.create(digest=digest, received_at=now)
    except IntegrityError:
        return False
    return True


def _finish(request: HttpRequest, response: HttpResponse) -> None:
    """Keep the receipt if the form took effect, and otherwise delete it."""
    receipt = FormReceipt.objects.filter(pk=request.META[_DIGEST])
    is_redirect = isinstance(response, HttpResponseRedirect)
    if not request.META.get(_TOOK_EFFECT, is_redirect):
        receipt.delete()
        return
    # Store only an admin page's path, without its query. A query or a review page's path may name
    # a patient, and erasing a patient does not search the receipts.
    is_admin = _namespace(request) == "admin"
    location = urlsplit(response["Location"]).path if is_redirect and is_admin else ""
    receipt.update(is_finished=True, location=location)
    _mark_as_saved(request, response)


def _redirect_after(request: HttpRequest, location: str) -> HttpResponse:
    next_page = local_address(request.POST.get("next", ""))
    return HttpResponseRedirect(location or next_page or request.get_full_path())


def _mark_as_saved(request: HttpRequest, response: HttpResponse) -> HttpResponse:
    key = request.POST[KEY_FIELD][:64].encode("ascii", "ignore").decode()
    response.set_cookie(SAVED_COOKIE, key, samesite="Lax", secure=request.is_secure())
    return response
