"""What an orchestrator and a monitor ask."""

import hmac
import math
from collections.abc import Callable
from datetime import date, datetime

from django.conf import settings
from django.db import DatabaseError, connection
from django.db.migrations.executor import MigrationExecutor
from django.db.models import Min
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.urls import resolve
from django.utils import timezone
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Gauge, generate_latest

from forecasting.models import Chunk, Run
from forecasting.nightly.broker import why_unreachable
from forecasting.nightly.schedule import night_status
from patients.models import BulkJob, Flag, Notification
from telehealth.problems import problem, unavailable


def middleware(
    get_response: Callable[[HttpRequest], HttpResponse],
) -> Callable[[HttpRequest], HttpResponse]:
    """Answer probes before the Host header is checked. They come by whatever address the machine
    has today, and no answer of theirs is built from the host."""

    def answer_probes(request: HttpRequest) -> HttpResponse:
        if request.path_info not in ("/healthz", "/readyz", "/metrics"):
            return get_response(request)
        request.resolver_match = resolve(request.path_info)
        response: HttpResponse = request.resolver_match.func(request)
        return response

    return answer_probes


def healthz(request: HttpRequest) -> HttpResponse:
    """The process answers. It asks nothing of the database, whose fault a restart cannot mend."""
    return JsonResponse({"status": "alive"})


def readyz(request: HttpRequest) -> HttpResponse:
    """Readings can be stored. A lost broker is reported, but is no reason to turn them away."""
    try:
        executor = MigrationExecutor(connection)
        if executor.migration_plan(executor.loader.graph.leaf_nodes()):
            return unavailable("The database needs `telehealth migrate`.")
    except DatabaseError:
        return unavailable("The database does not answer.")
    return JsonResponse({"status": "ready", "broker": _broker()})


def metrics(request: HttpRequest) -> HttpResponse:
    given = request.headers.get("Authorization", "").encode()
    if not (
        settings.METRICS_TOKEN
        and hmac.compare_digest(given, f"Bearer {settings.METRICS_TOKEN}".encode())
    ):
        response = problem(401, "Send TELEHEALTH_METRICS_TOKEN as a bearer token.")
        response["WWW-Authenticate"] = "Bearer"
        return response
    registry = CollectorRegistry()
    for name, meaning, value in _figures(timezone.now()):
        Gauge(f"telehealth_{name}", meaning, registry=registry).set(value)
    return HttpResponse(generate_latest(registry), content_type=CONTENT_TYPE_LATEST)


def _figures(now: datetime) -> list[tuple[str, str, float]]:
    def age(moment: datetime | None, if_none: float = 0) -> float:
        return (now - moment).total_seconds() if moment else if_none

    # By its date, so that running an old night again does not pass for a fresh one.
    good = (
        Run.objects.filter(status=Run.Status.COMPLETE).order_by("as_of").only("finished_at").last()
    )
    night = night_status(now)
    failed = Chunk.objects.filter(run__as_of=night.as_of or date.min, status=Chunk.Status.FAILED)
    urgent = Flag.objects.exclude(status=Flag.Status.RESOLVED).filter(severity=Flag.Severity.URGENT)
    unsent = Notification.objects.filter(sent_at=None)
    return [
        (
            "last_good_night_age_seconds",
            "Since the newest complete night ended.",
            age(good.finished_at if good else None, math.inf),
        ),
        ("night_is_current", "1 if the night that was due is complete.", night.is_current),
        ("failed_chunks", "In the newest night.", failed.count()),
        (
            "oldest_urgent_flag_age_seconds",
            "Of those not resolved; 0 if there is none.",
            age(urgent.aggregate(at=Min("raised_at"))["at"]),
        ),
        (
            "oldest_unsent_webhook_age_seconds",
            "0 if there is none.",
            age(unsent.aggregate(at=Min("created_at"))["at"]),
        ),
        (
            "oldest_unfinished_job_age_seconds",
            "Of imports, undos, merges and erasures, also if held or failed; 0 if there is none.",
            age(BulkJob.objects.unfinished().aggregate(at=Min("created_at"))["at"]),
        ),
    ]


def _broker() -> str:
    if not settings.CELERY_BROKER_URL:
        return "none"
    return "down" if why_unreachable(settings.CELERY_BROKER_URL) else "up"
