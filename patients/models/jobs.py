"""The stored state of jobs. `patients/jobs/` runs them.

A process works on a job only while it holds the job's lease, a claim that lapses at `lease_until`
unless it is renewed. A job with the status "held" has stopped until a person acts.
"""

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
        """Return the user's own jobs, and for a steward also those of their teams."""
        if not (user.is_authenticated and user.is_active):
            return self.none()
        own = self.filter(by=user)
        return own | super().visible_to(user) if user.has_perm("patients.view_import") else own

    def unfinished(self) -> Self:
        return self.filter(finished_at=None)

    def free(self, now: datetime) -> Self:
        """Return the unfinished jobs whose lease has ended, apart from those that have failed."""
        return self.unfinished().exclude(status=BulkJob.Status.FAILED).filter(lease_until__lte=now)


class BulkJob(models.Model):
    """A job is work that takes many transactions, and that any process can resume.

    Once it has finished, it holds nothing of a patient but their number in the audit log.
    """

    # The lookup from a row to its care team, by which `visible_to` filters.
    TEAM_PATH = "team"

    class Kind(models.TextChoices):
        IMPORT = "import"
        ROSTER = "roster"
        UNDO = "undo"
        MERGE = "merge"
        ERASURE = "erasure"
        EXCLUDE = "exclude"
        RESTORE = "restore"
        MOVE = "move"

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
        Import,
        models.SET_NULL,
        null=True,
        related_name="+",
        help_text="The import that this job creates or undoes.",
    )
    patient_number = models.BigIntegerField(
        null=True, help_text="The key of the patient who is erased, or whom a merge keeps."
    )
    duplicate_number = models.BigIntegerField(
        null=True, help_text="The key of the record that a merge folds into the kept one."
    )
    rows_done = models.PositiveBigIntegerField(default=0)
    rows_in_all = models.PositiveBigIntegerField(
        null=True, help_text="Empty until the job knows how much there is to do."
    )
    state = models.JSONField(default=dict, help_text="What was asked, and how far it has come.")
    created_at = models.DateTimeField()
    finished_at = models.DateTimeField(null=True, db_index=True)
    runner = models.UUIDField(
        null=True, help_text="The attempt that holds the lease. Only its steps can commit."
    )
    lease_until = models.DateTimeField()
    attempts = models.PositiveSmallIntegerField(
        default=0, help_text="How often the job was started since it last made progress."
    )

    objects = BulkJobQuerySet.as_manager()

    class Meta:
        verbose_name = "job"
        # Whoever may read imports' reports may see the jobs.
        default_permissions = ()

    def __str__(self) -> str:
        return f"Job {self.pk}"

    def status_at(self, now: datetime) -> str:
        """Return the status to show. A running job whose lease has ended is waiting again."""
        is_abandoned = self.status == self.Status.RUNNING and self.lease_until <= now
        return self.Status.WAITING if is_abandoned else self.status

    def report_for(self, user: "User") -> Import | None:
        """Return the job's import report, if the user may read it.

        A report that belongs to no team names no patient, so its sender may read it too.
        """
        own = Import.objects.filter(by=user, team=None)
        return (Import.objects.visible_to(user) | own).filter(pk=self.report_id or 0).first()

    @property
    def progress(self) -> str:
        if not self.rows_in_all:
            return f"{self.rows_done:,} rows"
        return f"{self.rows_done:,} of {max(self.rows_in_all, self.rows_done):,} rows"


class UploadPart(models.Model):
    """A part is a piece of a job's input: an uploaded file, or a selection of readings.

    It is kept in the database until the job ends, so that any machine can resume the job.
    """

    job = models.ForeignKey(BulkJob, models.CASCADE, related_name="parts")
    content = models.BinaryField()

    class Meta:
        default_permissions = ()

    def __str__(self) -> str:
        return f"Part {self.pk}"
