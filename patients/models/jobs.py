from datetime import datetime
from typing import TYPE_CHECKING, Self

from django.conf import settings
from django.db import models

from patients.models.imports import Import
from patients.models.people import CareTeam
from patients.security.access import TeamScoped

if TYPE_CHECKING:
    from django.contrib.auth.models import AnonymousUser, User


class BulkJobQuerySet(TeamScoped["BulkJob"]):
    def visible_to(self, user: "User | AnonymousUser") -> Self:
        """One's own, and for a steward also those of their teams."""
        if not (user.is_authenticated and user.is_active):
            return self.none()
        own = self.filter(by=user)
        return own | super().visible_to(user) if user.has_perm("patients.view_import") else own

    def unfinished(self) -> Self:
        return self.filter(finished_at=None)

    def free(self, now: datetime) -> Self:
        """Those that have work left, and whose runner, if they had one, has not been heard of."""
        return self.unfinished().exclude(status=BulkJob.Status.FAILED).filter(lease_until__lte=now)


class BulkJob(models.Model):
    """Work that takes many transactions. Once it is finished, it holds nothing of a patient but
    their number in the access log."""

    TEAM_PATH = "team"

    class Kind(models.TextChoices):
        IMPORT = "import"
        ROSTER = "roster"
        UNDO = "undo"
        MERGE = "merge"
        ERASURE = "erasure"

    class Status(models.TextChoices):
        WAITING = "waiting"
        RUNNING = "running"
        HELD = "held"
        DONE = "done"
        FAILED = "failed"

    kind = models.CharField(max_length=8, choices=Kind)
    status = models.CharField(max_length=8, choices=Status, default=Status.WAITING)
    message = models.TextField(blank=True, help_text="Why it is held, or has failed.")
    by = models.ForeignKey(settings.AUTH_USER_MODEL, models.PROTECT, null=True, related_name="+")
    team = models.ForeignKey(CareTeam, models.SET_NULL, null=True, related_name="+")
    report = models.ForeignKey(
        Import, models.SET_NULL, null=True, related_name="+", help_text="That it makes or undoes."
    )
    patient_number = models.BigIntegerField(null=True, help_text="Who is erased, or kept.")
    duplicate_number = models.BigIntegerField(null=True, help_text="Who is merged into them.")
    rows_done = models.PositiveBigIntegerField(default=0)
    rows_in_all = models.PositiveBigIntegerField(null=True, help_text="If that is known.")
    state = models.JSONField(default=dict, help_text="What was asked, and how far it has come.")
    created_at = models.DateTimeField()
    finished_at = models.DateTimeField(null=True, db_index=True)
    runner = models.UUIDField(null=True, help_text="Only this one's steps can commit.")
    lease_until = models.DateTimeField()
    attempts = models.PositiveSmallIntegerField(default=0, help_text="Since it last got further.")

    objects = BulkJobQuerySet.as_manager()

    class Meta:
        verbose_name = "job"
        # Whoever may read imports' reports may see the jobs.
        default_permissions = ()

    def __str__(self) -> str:
        return f"Job {self.pk}"

    def status_at(self, now: datetime) -> str:
        """A job whose process has died is waiting for the next."""
        is_left = self.status == self.Status.RUNNING and self.lease_until <= now
        return self.Status.WAITING if is_left else self.status

    def report_for(self, user: "User") -> Import | None:
        """A report of no team names no patient, and its sender must learn why."""
        own = Import.objects.filter(by=user, team=None)
        return (Import.objects.visible_to(user) | own).filter(pk=self.report_id or 0).first()

    @property
    def progress(self) -> str:
        of = f" of {max(self.rows_in_all, self.rows_done):,}" if self.rows_in_all else ""
        return f"{self.rows_done:,}{of} rows"


class UploadPart(models.Model):
    """A piece of a job's file, until that job ends. It is here so that any machine can go on."""

    job = models.ForeignKey(BulkJob, models.CASCADE, related_name="parts")
    content = models.BinaryField()

    class Meta:
        default_permissions = ()

    def __str__(self) -> str:
        return f"Part {self.pk}"
