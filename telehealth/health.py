"""Answer the probes of an orchestrator (/healthz, /readyz) and of a monitor (/metrics)."""

import hmac
import logging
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
from patients.db import outages
from patients.ingest import gateways
from patients.models import BulkJob, Flag, Notification, UnmatchedReading
from patients.models.operations import last_backup_at
from telehealth.problems import problem, unavailable

logger = logging.getLogger(__name__)


def middleware(
    get_response: Callable[[HttpRequest], HttpResponse],
) -> Callable[[HttpRequest], HttpResponse]:
    """Answer probes before Django checks the Host header.

    A probe is sent to the machine's IP address, which ALLOWED_HOSTS does not list. Skipping the
    check is safe, because the answers never use the host.
    """

    def answer_probes(request: HttpRequest) -> HttpResponse:
        if request.path_info not in ("/healthz", "/readyz", "/metrics"):
            return get_response(request)
        request.resolver_match = resolve(request.path_info)
        response: HttpResponse = request.resolver_match.func(request)
        return response

    return answer_probes


def healthz(request: HttpRequest) -> HttpResponse:
    """Say that the process answers. The database is not asked, as a restart would not mend it."""
    return JsonResponse({"status": "alive"})


def readyz(request: HttpRequest) -> HttpResponse:
    """Say whether readings can be stored. A lost broker is reported, but does not prevent that."""
    cause = _why_not_ready()
    if not cause:
        return JsonResponse({"status": "ready", "broker": _broker()})
    logger.error("Not ready", extra={"cause": cause})
    if cause == outages.READ_ONLY:
        # After a failover, a new connection finds the server that now takes writes.
        connection.close()
    return unavailable(cause)


def _why_not_ready() -> str | None:
    try:
        executor = MigrationExecutor(connection)
        if executor.migration_plan(executor.loader.graph.leaf_nodes()):
            return "The database needs `telehealth migrate`."
    except DatabaseError as error:
        return outages.why_unavailable(error) or outages.NO_ANSWER
    return outages.why_unwritable()


def metrics(request: HttpRequest) -> HttpResponse:
    """Serve the gauges in Prometheus's text format, to a caller who has the metrics token."""
    given = request.headers.get("Authorization", "").encode()
    if not (
        settings.METRICS_TOKEN
        and hmac.compare_digest(given, f"Bearer {settings.METRICS_TOKEN}".encode())
    ):
        response = problem(401, "Send TELEHEALTH_METRICS_TOKEN as a bearer token.")
        response["WWW-Authenticate"] = "Bearer"
        return response
    registry = CollectorRegistry()
    now = timezone.now()
    for name, meaning, value in _figures(now):
        Gauge(f"telehealth_{name}", meaning, registry=registry).set(value)
    _add_gateways(registry, now)
    return HttpResponse(generate_latest(registry), content_type=CONTENT_TYPE_LATEST)


def _add_gateways(registry: CollectorRegistry, now: datetime) -> None:
    """Add the gauges that have a value for each gateway, labelled with its name."""

    def gauge(name: str, meaning: str) -> Gauge:
        return Gauge(f"telehealth_gateway_{name}", meaning, ["gateway"], registry=registry)

    silent = gauge("is_silent", "1 if it has paused for much longer than it usually does.")
    last_sent = gauge("last_sent_age_seconds", "Since its last upload, if it has made any.")
    token = gauge("token_expires_in_seconds", "Negative once its token has expired.")
    for each in gateways.statuses(None, now):
        silent.labels(each.name).set(each.is_silent)
        if each.last_sent_at:
            last_sent.labels(each.name).set((now - each.last_sent_at).total_seconds())
        if each.token_expires_at:
            token.labels(each.name).set((each.token_expires_at - now).total_seconds())


def _figures(now: datetime) -> list[tuple[str, str, float]]:
    """Return the name, help text and value of each gauge."""

    def age(moment: datetime | None, if_none: float = 0) -> float:
        return (now - moment).total_seconds() if moment else if_none

    # Choose the newest complete night by its date, and not by when it finished. Otherwise running
    # an old night again would pass for a fresh one.
    good = (
        Run.objects.filter(status=Run.Status.COMPLETE).order_by("as_of").only("finished_at").last()
    )
    night = night_status(now)
    failed = Chunk.objects.filter(run__as_of=night.as_of or date.min, status=Chunk.Status.FAILED)
    urgent = Flag.objects.exclude(status=Flag.Status.RESOLVED).filter(severity=Flag.Severity.URGENT)
    unsent = Notification.objects.filter(sent_at=None)
    unmatched = UnmatchedReading.objects.waiting(now)
    return [
        (
            "last_backup_age_seconds",
            "Since the newest verified `telehealth backup` began.",
            age(last_backup_at(), math.inf),
        ),
        ("unmatched_readings", "Waiting in the inbox.", unmatched.count()),
        (
            "oldest_dangerous_unmatched_age_seconds",
            "Of the recent dangerous readings in the inbox; 0 if there is none.",
            age(unmatched.filter(is_urgent=True).aggregate(at=Min("received_at"))["at"]),
        ),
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
    """Return "up" or "down", or "none" for a site without a broker."""
    if not settings.CELERY_BROKER_URL:
        return "none"
    return "down" if why_unreachable(settings.CELERY_BROKER_URL) else "up"
