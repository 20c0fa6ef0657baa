"""Which server a resource is from."""

import re

from patients.formats.fhir.json_stream import Entry, text_at
from patients.formats.senders import source

_RESOURCE_URL = re.compile(r"(https?://.+)/[A-Z][A-Za-z]+/[^/]+(?:/_history/[^/]+)?")


def source_of(entry: Entry) -> str:
    """By its address in a Bundle, else by `meta.source`, else by the address of its subject."""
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
    return found[1] if (found := _RESOURCE_URL.fullmatch(url)) else ""


def _normalised(base: str) -> str:
    """A server stays the same when it moves to HTTPS."""
    host, slash, path = re.sub("(?i)^https?://", "", base).rstrip("/").partition("/")
    return re.sub(":(80|443)$", "", host.lower()) + slash + path
