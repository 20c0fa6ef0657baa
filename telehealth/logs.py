"""Format the log as structured lines that hold no readings and no names, and log requests."""

import logging
import time
import traceback
from collections.abc import Callable
from typing import Any

import structlog
from django.http import HttpRequest, HttpResponse
from structlog.typing import EventDict

from patients.db.outages import why_unavailable

logger = logging.getLogger("telehealth.requests")


def formatter(*, as_json: bool) -> logging.Formatter:
    """Return the formatter of every log line: JSON for production, and otherwise logfmt."""
    plain = structlog.processors.LogfmtRenderer(key_order=["timestamp", "level", "logger", "event"])
    return structlog.stdlib.ProcessorFormatter(
        foreign_pre_chain=[
            structlog.processors.TimeStamper(fmt="iso"),
            structlog.stdlib.add_log_level,
            structlog.stdlib.add_logger_name,
            structlog.stdlib.ExtraAdder(["method", "route", "status", "ms", "cause"]),
            _without_personal_data,
        ],
        processor=structlog.processors.JSONRenderer() if as_json else plain,
    )


def _without_personal_data(_: Any, __: str, event: EventDict) -> EventDict:
    """Replace a message that may hold personal data, and keep only an exception's type and frames.

    An exception's message may quote a reading, and a request's path may hold an identifier.
    """
    if event["logger"] in ("django.request", "celery.app.trace"):
        event["event"] = "Request failed" if event["logger"] == "django.request" else "Task failed"
    exc_info = event.pop("exc_info", None)
    if exc_info:
        cause = why_unavailable(exc_info[1])
        if cause:
            event["cause"] = cause
        event["error"] = type(exc_info[1]).__name__
        frames = traceback.extract_tb(exc_info[2])
        event["frames"] = [f"{frame.filename}:{frame.lineno} {frame.name}" for frame in frames]
    return event


def middleware(
    get_response: Callable[[HttpRequest], HttpResponse],
) -> Callable[[HttpRequest], HttpResponse]:
    """Log each request's method, route pattern, status and duration."""

    def log_request(request: HttpRequest) -> HttpResponse:
        started = time.monotonic()
        response = get_response(request)
        if logger.isEnabledFor(logging.INFO):
            extra = {
                "method": request.method,
                "route": request.resolver_match and request.resolver_match.route,
                "status": response.status_code,
                "ms": round(1000 * (time.monotonic() - started)),
            }
            logger.info("Request", extra=extra)
        return response

    return log_request
