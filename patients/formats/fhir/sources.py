"""This module works out which server a FHIR resource is from, and so who issued its id.

The answer is a "source": a text like "server:example.org/fhir", whose first word says where the
address was found. It is empty if the resource gives no address.
"""

import re

from patients.formats.fhir.json_stream import Entry, text_at
from patients.formats.senders import source

_RESOURCE_URL = re.compile(r"(https?://.+)/[A-Z][A-Za-z]+/[^/]+(?:/_history/[^/]+)?")


def source_of(entry: Entry) -> str:
    """Return the server in the entry's `fullUrl`, else in `meta.source`, else in its subject."""
    # Some servers add the id of each request as a fragment.
    stated = text_at(entry.resource, "meta", "source").partition("#")[0]
    subject = _base_of(text_at(entry.resource, "subject", "reference"))
    return (
        server_of(entry)
        or source("meta", _normalised(_base_of(stated) or stated))
        or source("subject", _normalised(subject))
    )


def server_of(entry: Entry) -> str:
    return server_at(_base_of(entry.url))


def server_at(base: str) -> str:
    return source("server", _normalised(base))


def _base_of(url: str) -> str:
    found = _RESOURCE_URL.fullmatch(url)
    return found[1] if found else ""


def _normalised(base: str) -> str:
    """Return a server's address without scheme and default port, which a move to HTTPS changes."""
    host, slash, path = re.sub("(?i)^https?://", "", base).rstrip("/").partition("/")
    return re.sub(":(80|443)$", "", host.lower()) + slash + path
