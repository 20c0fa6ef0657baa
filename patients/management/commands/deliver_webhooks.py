from typing import Any

from django.core.management.base import CommandError

from patients.flags.outbox import deliver_due
from patients.management.base import DatabaseCommand


class Command(DatabaseCommand):
    help = "Send the webhooks that are due. `serve` and Celery do this by themselves."

    def handle(self, **options: Any) -> None:
        if waiting := deliver_due():
            raise CommandError(f"Still undelivered: {waiting}.", returncode=3)
        self.stdout.write("Nothing is waiting.")
