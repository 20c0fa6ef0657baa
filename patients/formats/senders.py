"""Where a reading's name is from. Two sources may use one name for different measurements.

A source is stored as "kind:text", or empty where nothing told it. The kind is how it was learnt,
since one server may be known by its address in one file and by no more than its user in the next.
"""

import hashlib
from typing import Literal

# What the name of a reading that was sent as plain JSON begins with.
EXTERNAL_ID = "external_id/"
_LONGEST = 150


def source(kind: Literal["named", "server", "meta", "subject", "user"], text: str) -> str:
    return f"{kind}:{storable(text)}" if text else ""


def sent_by(user_key: int) -> str:
    return source("user", str(user_key))


def may_be_one(one: str, other: str) -> bool:
    """Only sources of the same kind are known to differ."""
    return one == other or one.partition(":")[0] != other.partition(":")[0]


def storable(name: str) -> str:
    """The name itself, or its hash if a column could not hold it."""
    is_plain = len(name) <= _LONGEST and "#" not in name and name.isprintable()
    return name if is_plain else hashlib.sha256(name.encode(errors="replace")).hexdigest()
