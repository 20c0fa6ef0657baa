"""Answer every error of the API with an RFC 9457 problem document.

That is a JSON object with the HTTP status, its title, and a `detail` that says what went wrong.
Django REST framework calls `handle_api_error` for errors in its views. urls.py installs the other
handlers, for errors outside them. Those give an HTML page where the request was for a page.
"""

import itertools
import sys
from collections.abc import Iterator
from http import HTTPStatus
from typing import Any

from django.conf import settings
from django.core import exceptions
from django.db import connection
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.template.loader import render_to_string
from django.views import defaults
from django.views.decorators.csrf import csrf_exempt
from rest_framework import serializers, views

from patients.db.outages import READ_ONLY, why_unavailable

RETRY_AFTER_SECONDS = 5
MEDIA_TYPE = "application/problem+json"
_MESSAGES_IN_DETAIL = 5


def problem(status: int, detail: str, **more: Any) -> JsonResponse:
    """Return a problem document with this status. `more` adds members to it."""
    body = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status}
    return JsonResponse(body | {"detail": detail} | more, status=status, content_type=MEDIA_TYPE)


def unavailable(detail: str) -> JsonResponse:
    """Return a 503 that tells the sender when to try again."""
    response = problem(503, detail)
    response["Retry-After"] = RETRY_AFTER_SECONDS
    return response


def handle_api_error(error: Exception, context: dict[str, Any]) -> HttpResponse | None:
    """Turn an error of an API view into a problem document, or return None if it is a crash."""
    if isinstance(error, exceptions.RequestDataTooBig):
        return _too_large()
    if isinstance(error, exceptions.ValidationError | serializers.ValidationError):
        errors = serializers.as_serializer_error(error)
        first = itertools.islice(_messages(errors), _MESSAGES_IN_DETAIL)
        return problem(400, "; ".join(first), errors=errors)
    usual = views.exception_handler(error, context)
    if usual is None:
        return None
    response = problem(usual.status_code, usual.data["detail"])
    for header in ("WWW-Authenticate", "Retry-After"):
        if header in usual:
            response[header] = usual[header]
    return response


@csrf_exempt
def no_such_route(request: HttpRequest) -> HttpResponse:
    """Answer 404 for any unknown path under the API.

    This also keeps Django from redirecting to add a slash. A client would follow that with a GET,
    and a gateway would believe that its readings were stored.
    """
    return problem(404, "No such route. Routes end with a slash; /api/docs/ lists them.")


def bad_request(request: HttpRequest, exception: Exception) -> HttpResponse:
    """Answer a request that Django refused before any view, naming the cause if it is known."""
    if isinstance(exception, exceptions.DisallowedHost):
        return problem(400, "This host name is not in TELEHEALTH_ALLOWED_HOSTS.")
    if isinstance(exception, exceptions.RequestDataTooBig):
        return _too_large()
    if request.path.startswith("/api/"):
        return problem(400, "The request is malformed.")
    return defaults.bad_request(request, exception)


def server_error(request: HttpRequest) -> HttpResponse:
    """Answer an uncaught error: with 503 and its cause if storage has failed, and else with 500.

    Django calls this while it handles the error, whether a view or a middleware raised it.
    """
    cause = why_unavailable(sys.exception())
    if cause == READ_ONLY:
        # After a failover, a new connection finds the server that now takes writes.
        connection.close()
    is_api = request.path.startswith("/api/")
    if cause:
        why = f"{cause} Try again in a few seconds."
        if is_api or "text/html" not in request.headers.get("Accept", ""):
            return unavailable(why)
        page = render_to_string("503.html", {"why": why})
        return HttpResponse(page, status=503, headers={"Retry-After": RETRY_AFTER_SECONDS})
    if is_api:
        return problem(500, "The server failed; its log says why.")
    return defaults.server_error(request)


def _too_large() -> HttpResponse:
    body, file = settings.DATA_UPLOAD_MAX_MEMORY_SIZE // 2**20, settings.MAX_UPLOAD_BYTES // 2**20
    return problem(
        413, f"JSON may be {body} MiB and a file {file} MiB. Send it in parts, or use the command."
    )


def _messages(errors: Any, field: str = "") -> Iterator[str]:
    """Yield each message of a nested validation error as "field: message"."""
    if isinstance(errors, dict):
        for name, nested in errors.items():
            is_general = name in ("non_field_errors", exceptions.NON_FIELD_ERRORS)
            yield from _messages(nested, field if is_general else f"{field}.{name}".lstrip("."))
    elif isinstance(errors, list):
        for nested in errors:
            yield from _messages(nested, field)
    else:
        yield f"{field}: {errors}" if field else str(errors)
