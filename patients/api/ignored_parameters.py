"""This module tells a caller of the API which of their query parameters had no effect.

A misspelt filter, as in `?severty=urgent`, would otherwise pass for one that was applied. Refusing
it would break programs that already send such a parameter, so the response names it in a header.
No list of each route's parameters is kept: a parameter is ignored if the view never looked it up.
"""

from collections.abc import Callable
from typing import Any
from urllib.parse import quote

from django.http import HttpRequest, HttpResponse, QueryDict

HEADER = "Ignored-Parameters"
# Proxies refuse a response whose headers are long.
_MOST_NAMES, _LONGEST_NAME = 10, 30


class _WatchedQuery(QueryDict):
    """A _WatchedQuery is a query string that remembers which names were looked up in it."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        self.looked_up: set[str] = set()
        super().__init__(*args, **kwargs)
        # Parsing the string looks up each of its names.
        self.looked_up.clear()

    def __getitem__(self, name: str) -> Any:
        self.looked_up.add(name)
        return super().__getitem__(name)

    def __contains__(self, name: Any) -> bool:
        self.looked_up.add(name)
        return super().__contains__(name)

    def getlist(self, key: str, default: Any = None) -> Any:
        self.looked_up.add(key)
        return super().getlist(key, default)

    def items(self) -> Any:
        """Return the pairs without marking them as looked up, since the audit log reads all."""
        return [(name, values[-1]) for name, values in self.lists() if values]

    def copy(self) -> Any:
        copy: Any = super().copy()
        copy.looked_up = self.looked_up
        return copy


def middleware(
    get_response: Callable[[HttpRequest], HttpResponse],
) -> Callable[[HttpRequest], HttpResponse]:
    """Return middleware that adds the header to the API's successful responses."""

    def name_ignored_parameters(request: HttpRequest) -> HttpResponse:
        query_string = request.META.get("QUERY_STRING")
        if not (query_string and request.path_info.startswith("/api/v1/")):
            return get_response(request)
        query = _WatchedQuery(request.GET.urlencode())
        request.GET = query  # type: ignore[assignment]
        response = get_response(request)
        ignored = sorted(query.keys() - query.looked_up)[:_MOST_NAMES]
        # Send no header with an error: the view may have stopped before it read its parameters.
        if ignored and response.status_code < 400:
            response[HEADER] = ", ".join(quote(name[:_LONGEST_NAME], safe="") for name in ignored)
        return response

    return name_ignored_parameters
