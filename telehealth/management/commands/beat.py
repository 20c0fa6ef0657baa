"""The `telehealth beat` command."""

from typing import Any

from patients.management.base import DatabaseCommand
from telehealth.management.commands.worker import start_celery


class Command(DatabaseCommand):
    help = "Run Celery beat, which starts each night and retries what was lost. Two may run."

    def handle(self, **options: Any) -> None:
        # The database knows what is due, so beat needs no file of its own.
        start_celery("beat", "--scheduler", "celery.beat:Scheduler")
