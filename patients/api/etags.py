"""Conditional requests: a write with `If-Match` is refused if what it changes has changed."""

import hashlib
import json
from typing import Any

from django.utils.http import parse_etags, quote_etag
from drf_spectacular.utils import OpenApiParameter
from rest_framework import status
from rest_framework.exceptions import APIException
from rest_framework.request import Request

IF_MATCH = OpenApiParameter(
    "If-Match",
    str,
    OpenApiParameter.HEADER,
    description="The ETag that you read. If it is no longer current, the answer is 412.",
)


class PreconditionFailed(APIException):
    status_code = status.HTTP_412_PRECONDITION_FAILED
    default_detail = "This has changed since you read it, so nothing was done. Read it again."


def etag_of(data: Any) -> str:
    """Return an ETag that changes whenever this JSON does."""
    text = json.dumps(data, sort_keys=True, default=str)
    return quote_etag(hashlib.sha256(text.encode()).hexdigest()[:32])


def check_if_match(request: Request, current_etag: str) -> None:
    """Raise PreconditionFailed if the request has `If-Match`, and that names another version."""
    header = request.headers.get("If-Match")
    if header is None or header.strip() == "*":
        return
    # A proxy that compresses an answer marks its ETag as weak, and some clients drop the quotes.
    sent = parse_etags(header) or [quote_etag(header.strip())]
    if quote_etag(current_etag) not in [each.removeprefix("W/") for each in sent]:
        raise PreconditionFailed
