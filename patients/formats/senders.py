"""This module names the system that issued a reading's external id, which is called its source.

Two sources may use one id for different measurements. A source is stored as "kind:text", or is
empty if nothing told it. The kind is how it was learnt, since one server may be known by its
address in one file and only by its user in the next.
"""

import hashlib
from typing import Literal

# An external id that was sent as plain JSON is stored with this prefix.
EXTERNAL_ID = "external_id/"
_LONGEST = 150


def source(kind: Literal["named", "server", "meta", "subject", "user"], text: str) -> str:
    """Return a source in its stored form.

    `kind` says where `text` is from: the --source option, a FHIR entry's `fullUrl`, its
    `meta.source`, its subject's address, or the user who sent it.
    """
    return f"{kind}:{storable(text)}" if text else ""


def sent_by(user_key: int) -> str:
    """Return the source of the ids that this user sends."""
    return source("user", str(user_key))


def may_be_one(one: str, other: str) -> bool:
    """Return whether two sources may be one system. Only those of one kind are known to differ."""
    return one == other or one.partition(":")[0] != other.partition(":")[0]


def storable(name: str) -> str:
    """Return the name itself, or its hash if a database column could not hold it."""
    is_plain = len(name) <= _LONGEST and "#" not in name and name.isprintable()
    return name if is_plain else hashlib.sha256(name.encode(errors="replace")).hexdigest()
