"""What the site must be able to answer for: whom it paged, and who saw what."""

import uuid

from django.db import models

from patients.db import backlog
from patients.models.flags import Flag
from patients.models.people import CareTeam
from patients.security.access import TeamScoped


class Notification(models.Model):
    """An urgent flag in the outbox. It is written with the flag and kept until delivered."""

    TEAM_PATH = "flag__patient__team"

    key = models.UUIDField(default=uuid.uuid4, unique=True, help_text="The same on every attempt.")
    flag = models.ForeignKey(Flag, models.CASCADE, related_name="notifications")
    event = models.CharField(max_length=16)
    created_at = models.DateTimeField()
    attempts = models.PositiveIntegerField(default=0)
    next_attempt_at = models.DateTimeField()
    sent_at = models.DateTimeField(null=True, blank=True, db_index=True)
    error = models.CharField(max_length=100, blank=True)

    objects = TeamScoped.as_manager()

    def __str__(self) -> str:
        return f"Notification {self.pk}"


class WholeLog(models.Manager.from_queryset(TeamScoped)):  # type: ignore[misc]
    """Takes in the backlog first, so that no reader of the log can forget to."""

    def get_queryset(self) -> TeamScoped["AccessRecord"]:
        backlog.catch_up()
        return TeamScoped(self.model, using=self._db)


class AccessRecord(models.Model):
    """Someone read or changed a patient. The database refuses to update or delete these rows.

    They hold no foreign key and no identifier, so that they outlive an erased patient.
    """

    TEAM_PATH = "team"

    class Action(models.TextChoices):
        READ = "read"
        CHANGE = "change"

    at = models.DateTimeField()
    user = models.CharField(max_length=150)
    action = models.CharField(max_length=8, choices=Action)
    route = models.CharField(max_length=200)
    patient_number = models.BigIntegerField(null=True, db_index=True, help_text="Empty for all.")
    team = models.ForeignKey(
        CareTeam, models.DO_NOTHING, null=True, db_constraint=False, related_name="+"
    )

    objects = WholeLog()

    def __str__(self) -> str:
        return f"Access {self.pk}"
