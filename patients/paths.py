"""This module lets a patient's identifier hold slashes in a URL, where they are written as %2F.

A server decodes %2F before Django routes a request, so the patient `24/readings` would look like
the readings of patient `24`. The middleware puts a stand-in character where an encoded slash was,
and the converter turns it back. No identifier holds the stand-in, as it is unprintable.
"""

import re
from collections.abc import Callable
from urllib.parse import quote, unquote

from django.http import HttpRequest, HttpResponse
from django.urls import is_valid_path, register_converter, reverse
from django.urls.converters import StringConverter

from patients.identifiers import normalise_identifier

_STAND_IN = "\x1f"
_ENCODED_STAND_IN = quote(_STAND_IN)
_SCHEME_AND_HOST = re.compile(r"^https?://[^/]*")


class IdentifierConverter(StringConverter):
    """IdentifierConverter is the path converter that turns the stand-in into a slash, and back."""

    # PostgreSQL answers a NUL in a query with an error.
    regex = r"[^/\x00]+"

    def to_python(self, value: str) -> str:
        return normalise_identifier(value.replace(_STAND_IN, "/"))

    def to_url(self, value: object) -> str:
        return str(value).replace("/", _STAND_IN)


register_converter(IdentifierConverter, "identifier")
PATIENT = "patients/<identifier:identifier>"


def patient_path(route: str, identifier: str) -> str:
    """Return the path of a named route for one patient. `reverse` alone cannot write %2F."""
    return _with_encoded_slashes(reverse(route, args=[identifier]))


def middleware(
    get_response: Callable[[HttpRequest], HttpResponse],
) -> Callable[[HttpRequest], HttpResponse]:
    """Return middleware that puts the stand-in into each request's path before it is routed."""

    def keep_encoded_slashes(request: HttpRequest) -> HttpResponse:
        marked = _marked_path(request)
        if marked != request.path_info:
            request.path = request.path.removesuffix(request.path_info) + marked
            request.path_info = marked
            # Links to a list's next page, and back from the login form, are made from this.
            full_path = request.get_full_path
            request.get_full_path = lambda force_append_slash=False: _with_encoded_slashes(  # type: ignore[method-assign]
                full_path(force_append_slash)
            )
        return get_response(request)

    return keep_encoded_slashes


def _marked_path(request: HttpRequest) -> str:
    """Return the path, with the stand-in for each slash that was sent encoded."""
    path = request.path_info
    # gunicorn has the first; uWSGI, waitress and mod_wsgi have the second.
    sent = request.META.get("RAW_URI") or request.META.get("REQUEST_URI")
    if not sent:
        return _marked_to_fit_a_route(path)
    sent = _SCHEME_AND_HOST.sub("", sent).partition("?")[0]
    # Keep only the end of the path as sent, which drops any prefix under which the site is mounted.
    marked = unquote(re.sub("%2[Ff]", _STAND_IN, sent))[-len(path) :]
    return marked if marked.replace(_STAND_IN, "/") == path else path


def _marked_to_fit_a_route(path: str) -> str:
    """Return the path with the fewest stand-ins that make it fit a patient's route.

    This guess is for `runserver`, which does not pass on the path as it was sent.
    """
    before, patients, rest = path.partition("/patients/")
    for slashes in range(rest.count("/")):
        marked = before + patients + rest.replace("/", _STAND_IN, slashes)
        match = is_valid_path(marked)
        if match and "identifier" in match.kwargs:
            return marked
    return path


def _with_encoded_slashes(url: str) -> str:
    path, mark, query = url.partition("?")
    return path.replace(_ENCODED_STAND_IN, "%2F") + mark + query
