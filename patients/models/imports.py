"""The stored report on each imported file."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

from django.conf import settings
from django.db import models

from patients.models.people import CareTeam, Patient
from patients.security.access import TeamScoped

if TYPE_CHECKING:
    from django.contrib.auth.models import AnonymousUser, User


class ImportQuerySet(TeamScoped["Import"]):
    def visible_to(self, user: "User | AnonymousUser") -> Self:
        """Return the reports whose teams are all the user's, since refusals quote values."""
        other_teams = CareTeam.objects.exclude(pk__in=CareTeam.objects.visible_to(user))
        return super().visible_to(user).exclude(other_teams__in=other_teams)


class Import(models.Model):
    """An Import is the report on one file. The file itself is kept only while it is read."""

    # The lookup from a row to its care team, by which `visible_to` filters.
    TEAM_PATH = "team"

    class Status(models.TextChoices):
        RUNNING = "running", "Running or interrupted"
        STORED = "stored"
        ROWS_REFUSED = "rows_refused"
        FILE_REFUSED = "file_refused"
        UNDONE = "undone"

    class Kind(models.TextChoices):
        READINGS = "readings"
        RECORDINGS = "recordings"

    kind = models.CharField(max_length=16, choices=Kind, default=Kind.READINGS)
    name = models.CharField("file", max_length=255)
    team = models.ForeignKey(
        CareTeam,
        models.PROTECT,
        null=True,
        related_name="imports",
        help_text="The team that may read it. With none, only superusers may.",
    )
    other_teams = models.ManyToManyField(
        CareTeam,
        related_name="+",
        help_text="Its other patients' teams. A reader must be in these too.",
    )
    by = models.ForeignKey(settings.AUTH_USER_MODEL, models.PROTECT, null=True, related_name="+")
    started_at = models.DateTimeField()
    status = models.CharField(max_length=16, choices=Status, default=Status.RUNNING)
    error = models.TextField(blank=True, help_text="Why the file was refused.")
    layout = models.JSONField(default=dict, help_text="How the file was read, as text by topic.")
    new = models.PositiveBigIntegerField(default=0)
    known = models.PositiveBigIntegerField(default=0)
    corrected = models.PositiveBigIntegerField(default=0)
    withdrawn = models.PositiveBigIntegerField(default=0)
    skipped = models.PositiveBigIntegerField(default=0)
    refused = models.PositiveBigIntegerField(default=0)
    enrolled = models.PositiveBigIntegerField(default=0)
    refusals = models.JSONField(
        default=list,
        help_text="The first refused rows, each with its line and the reason.",
    )
    notes = models.JSONField(default=list, help_text="Sentences on what was skipped or assumed.")
    patients = models.ManyToManyField(
        Patient,
        related_name="imports",
        help_text="The patients whose readings or recordings it changed.",
    )

    dry_run_patients: Sequence[str] = ()
    """The identifiers that a dry run's file names. An unsaved report has no `patients`."""

    objects = ImportQuerySet.as_manager()

    def __str__(self) -> str:
        return f"Import {self.pk}"
