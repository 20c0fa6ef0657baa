"""The `deliver_webhooks` command escalates overdue flags and sends the webhooks that are due.

It is for a site that runs neither `serve` nor Celery, which do this by themselves. It exits with 3
if any webhook is still undelivered.
"""

from typing import Any

from django.core.management.base import CommandError

from patients.flags.escalation import escalate_and_deliver
from patients.management.base import DatabaseCommand


class Command(DatabaseCommand):
    help = "Escalate flags and send the webhooks that are due, as `serve` and Celery do."

    def handle(self, **options: Any) -> None:
        waiting = escalate_and_deliver()
        if waiting:
            raise CommandError(f"Still undelivered: {waiting}.", returncode=3)
        self.stdout.write("Nothing is waiting.")
