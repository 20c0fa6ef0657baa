"""One signed request to the operator's address, as the Standard Webhooks specification has it."""

import base64
import hmac
import http.client
import json
from collections.abc import Mapping
from contextlib import closing
from datetime import datetime
from urllib.parse import urlsplit
from uuid import UUID

PAGING_EVENTS = ("raised", "worsened", "escalated")
"""The events that ask for someone's attention."""
REVIEW_EVENTS = ("acknowledged", "snoozed", "resolved")
"""The events that let a pager stand down."""

TIMEOUT_SECONDS = 10
NO_ANSWER = (OSError, http.client.HTTPException)
_ENCODED = "whsec_"


def signing_key(secret: str) -> bytes:
    """Decode a `whsec_` secret, or raise ValueError. Any other secret is the key as it stands."""
    if not secret.startswith(_ENCODED):
        return secret.encode()
    digits = secret.removeprefix(_ENCODED).rstrip("=")
    if not digits:
        raise ValueError("The key is empty.")
    return base64.b64decode(digits + "=" * (-len(digits) % 4), validate=True)


def post(
    url: str, secret: str, message: Mapping[str, object], *, message_id: UUID, now: datetime
) -> int:
    """Return the answer's status, or raise one of `NO_ANSWER`. Redirects are not followed."""
    body, stamp = json.dumps(message), str(int(now.timestamp()))
    digest = hmac.digest(signing_key(secret), f"{message_id}.{stamp}.{body}".encode(), "sha256")
    headers = {
        "Content-Type": "application/json",
        "Webhook-Id": str(message_id),
        "Webhook-Timestamp": stamp,
        "Webhook-Signature": f"v1,{base64.b64encode(digest).decode()}",
    }
    parts = urlsplit(url)
    kind = http.client.HTTPSConnection if parts.scheme == "https" else http.client.HTTPConnection
    with closing(kind(parts.netloc, timeout=TIMEOUT_SECONDS)) as connection:
        path = parts._replace(scheme="", netloc="").geturl() or "/"
        connection.request("POST", path, body, headers)
        return connection.getresponse().status
