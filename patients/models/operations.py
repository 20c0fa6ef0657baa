"""What the site remembers in order to notice that a gateway or the backups have stopped.

A gateway is a program that sends readings on behalf of devices.
"""

from datetime import datetime

from django.conf import settings
from django.db import models


class GatewayActivity(models.Model):
    """A GatewayActivity says when one gateway last sent something, and when it usually does."""

    gateway = models.OneToOneField(
        settings.AUTH_USER_MODEL, models.CASCADE, primary_key=True, related_name="activity"
    )
    last_sent_at = models.DateTimeField(help_text="To within a minute.")
    active_hours = models.JSONField(
        default=list, help_text="The recent hours in which it sent, counted from 1970."
    )
    token_key = models.CharField(
        max_length=32, blank=True, help_text="The public start of the token that it last used."
    )

    class Meta:
        verbose_name_plural = "gateway activities"

    def __str__(self) -> str:
        return f"Activity of gateway {self.pk}"


class BackupRecord(models.Model):
    """A BackupRecord says that a backup was verified, so that every machine can tell its age."""

    made_at = models.DateTimeField()

    def __str__(self) -> str:
        return f"Backup {self.pk}"


def last_backup_at() -> datetime | None:
    """Return when the newest verified backup was made, or None if there is none."""
    return BackupRecord.objects.order_by("made_at").values_list("made_at", flat=True).last()
