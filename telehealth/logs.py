"""Structured logs that hold no readings and no names."""

import logging
import time
import traceback
from collections.abc import Callable
from typing import Any

import structlog
from django.http import HttpRequest, HttpResponse
from structlog.typing import EventDict

logger = logging.getLogger("telehealth.requests")


def formatter(*, as_json: bool) -> logging.Formatter:
    plain = structlog.processors.LogfmtRenderer(key_order=["timestamp", "level", "logger", "event"])
    return structlog.stdlib.ProcessorFormatter(
        foreign_pre_chain=[
            structlog.processors.TimeStamper(fmt="iso"),
            structlog.stdlib.add_log_level,
            structlog.stdlib.add_logger_name,
            structlog.stdlib.ExtraAdder(["method", "route", "status", "ms"]),
            _without_personal_data,
        ],
        processor=structlog.processors.JSONRenderer() if as_json else plain,
    )


def _without_personal_data(_: Any, __: str, event: EventDict) -> EventDict:
    """An exception's message may quote a reading, and a path may hold an identifier."""
    if event["logger"] in ("django.request", "celery.app.trace"):
        event["event"] = "Request failed" if event["logger"] == "django.request" else "Task failed"
    if exc_info := event.pop("exc_info", None):
        event["error"] = type(exc_info[1]).__name__
        frames = traceback.extract_tb(exc_info[2])
        event["frames"] = [f"{frame.filename}:{frame.lineno} {frame.name}" for frame in frames]
    return event


def middleware(
    get_response: Callable[[HttpRequest], HttpResponse],
) -> Callable[[HttpRequest], HttpResponse]:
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
