"""The `send_test_webhook` command checks that the configured receiver accepts our webhooks."""

from typing import Any

from django.conf import settings
from django.core.management.base import BaseCommand, CommandError
from django.utils import timezone

from patients.flags.outbox import send_test
from patients.flags.webhooks import NO_ANSWER


class Command(BaseCommand):
    help = "Send one signed webhook that is about no patient, and say how the receiver answered."
    requires_system_checks: list[str] = []

    def handle(self, **options: Any) -> None:
        if not settings.WEBHOOK_URL:
            raise CommandError("Set TELEHEALTH_WEBHOOK_URL and TELEHEALTH_WEBHOOK_SECRET.")
        try:
            status = send_test(now=timezone.now())
        except NO_ANSWER as error:
            raise CommandError(f"The receiver gave no answer: {error}") from None
        if not 200 <= status < 300:
            raise CommandError(f"The receiver answered {status}. Only 2xx counts as delivered.")
        self.stdout.write(f"Delivered: the receiver answered {status}.")
