"""The `telehealth worker` command."""

import os
from argparse import ArgumentParser
from typing import Any

from django.conf import settings
from django.core.management.base import CommandError
from django.db import connections

from forecasting.nightly.broker import NIGHT, URGENT
from patients.management.base import DatabaseCommand, process_count


class Command(DatabaseCommand):
    help = "Run a Celery worker."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("--queue", choices=[NIGHT, URGENT], help="default: both")
        parser.add_argument(
            "--processes", type=process_count, default=os.cpu_count(), help="default: one a core"
        )

    def handle(self, *, queue: str | None, processes: int, **options: Any) -> None:
        queues = queue or f"{URGENT},{NIGHT}"
        name = f"{os.getpid()}@%h"
        quiet = ["--without-gossip", "--without-mingle", "--without-heartbeat"]
        start_celery("worker", "-Q", queues, "-c", str(max(processes, 1)), "-n", name, *quiet)


def start_celery(*arguments: str) -> None:
    """Run one of Celery's commands in this process, or say why it cannot run here."""
    if not hasattr(os, "fork"):
        raise CommandError(
            "Celery does not run on Windows. Have the Task Scheduler run `telehealth nightly`, "
            "with no CELERY_BROKER_URL."
        )
    if not settings.CELERY_BROKER_URL:
        raise CommandError(
            "Set CELERY_BROKER_URL. Without a broker, have cron run `telehealth nightly`."
        )
    # Celery is slow to load, and a refusal needs none of it.
    from forecasting.tasks import app

    connections.close_all()
    app.start(["--quiet", *arguments])
