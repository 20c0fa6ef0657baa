"""Send one signed webhook to the operator's receiver, as the Standard Webhooks specification says.

`outbox` decides what is sent and when. The settings import this module, so it imports no models,
and loads the HTTP client only when it sends.
"""

import base64
import hmac
import http.client
import json
import re
import ssl
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from importlib.metadata import version
from uuid import UUID

PAGING_EVENTS = ("raised", "worsened", "escalated")
"""The events that ask for someone's attention."""
REVIEW_EVENTS = ("acknowledged", "snoozed", "resolved")
"""The events that say a flag has been reviewed, so that the receiver can stop paging."""

TIMEOUT_SECONDS = 10
"""One deadline for everything: the name's lookup, connecting, sending, and the answer's headers."""
NO_ANSWER = (OSError, http.client.HTTPException)
# The specification's prefix for a secret that is written in base64.
_ENCODED = "whsec_"


@dataclass(frozen=True)
class Answer:
    """An Answer is what the receiver said to one webhook."""

    status: int
    retry_after: timedelta | None = None
    """How long it asked to be left alone, if it did."""

    @property
    def is_delivered(self) -> bool:
        return 200 <= self.status < 300


def signing_keys(secrets: str) -> list[bytes]:
    """Return the key of each secret in the setting, or raise ValueError.

    While a secret is being changed, the new one is followed by a space or a comma and the old one.
    Only a `whsec_` secret can be followed by another, since any other may itself hold spaces.
    """
    first, *others = re.split(r"[\s,]+", secrets, maxsplit=1)
    if not first.startswith(_ENCODED):
        return [signing_key(secrets)]
    return [signing_key(each) for each in (first, *others) if each]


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
    """Do as `send` does, and return only the answer's status."""
    return send(url, secret, message, message_id=message_id, now=now).status


def send(
    url: str, secret: str, message: Mapping[str, object], *, message_id: UUID, now: datetime
) -> Answer:
    """Post the message and return the answer, or raise one of `NO_ANSWER`."""
    import asyncio

    body, stamp = json.dumps(message), str(int(now.timestamp()))
    signed = f"{message_id}.{stamp}.{body}".encode()
    digests = [hmac.digest(key, signed, "sha256") for key in signing_keys(secret)]
    headers = {
        "Content-Type": "application/json",
        "User-Agent": f"telehealth/{version('telehealth')}",
        "Webhook-Id": str(message_id),
        "Webhook-Timestamp": stamp,
        "Webhook-Signature": " ".join(f"v1,{base64.b64encode(each).decode()}" for each in digests),
    }
    # A blocking client times each read alone, so a receiver that trickles bytes never times out.
    # Only an asynchronous request can be cancelled as a whole.
    request = asyncio.wait_for(_request(url, body, headers), TIMEOUT_SECONDS)
    # asyncio.run would go on to wait for a name lookup that hangs.
    loop = asyncio.new_event_loop()
    try:
        status, retry_after = loop.run_until_complete(request)
    except TimeoutError:
        raise TimeoutError(f"it took more than {TIMEOUT_SECONDS} seconds") from None
    finally:
        loop.run_until_complete(loop.shutdown_asyncgens())
        loop.close()
    return Answer(status, _parse_retry_after(retry_after, now))


async def _request(url: str, body: str, headers: Mapping[str, str]) -> tuple[int, str]:
    """Return the answer's status and Retry-After. Its body is not read, nor a redirect followed."""
    import httpx

    # Trust the system's certificate authorities, not httpx's own list. Loading them is slow, so it
    # is skipped for plain HTTP.
    authorities = ssl.create_default_context() if url.lower().startswith("https:") else False
    try:
        address = httpx.URL(url).copy_with(username=None, password=None)
        async with (
            httpx.AsyncClient(verify=authorities, trust_env=False, timeout=None) as client,
            client.stream("POST", address, content=body, headers=headers) as response,
        ):
            return response.status_code, response.headers.get("Retry-After", "")
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise _first_cause(error) from None


def _first_cause(error: BaseException) -> OSError:
    """Return the system's error behind the client's, as it tells an operator what to mend."""
    first: OSError = ConnectionError(str(error))
    cause: BaseException | None = error
    while cause:
        if isinstance(cause, OSError):
            first = cause
        if isinstance(cause, BaseExceptionGroup):
            # There is one error for each address that was tried.
            cause = cause.exceptions[0]
        else:
            cause = cause.__cause__ or cause.__context__
    if isinstance(first, ConnectionRefusedError):
        return ConnectionRefusedError("the connection was refused")
    return first


def _parse_retry_after(text: str, now: datetime) -> timedelta | None:
    """Return the wait that a Retry-After header gives in seconds or as a date, if it gives one."""
    if re.fullmatch("[0-9]+", text):
        # Ten digits are centuries, and more would overflow.
        return timedelta(seconds=int(text.lstrip("0")[:10] or 0))
    try:
        until = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return until.replace(tzinfo=until.tzinfo or UTC) - now
