"""These models are the outbox of webhooks, and the audit log of who saw or changed what."""

import uuid
from typing import Any, Self

from django.db import models

from patients.db import backlog
from patients.models.flags import Flag
from patients.models.people import CareTeam
from patients.models.unmatched import UnmatchedReading
from patients.security.access import Teams, TeamScoped


class NotificationQuerySet(TeamScoped["Notification"]):
    def of_teams(self, teams: "Teams | models.QuerySet[Any, int]") -> Self:
        if teams is None:
            return self.all()
        return self.filter(models.Q(flag__patient__team__in=teams) | models.Q(team__in=teams))


class Notification(models.Model):
    """A Notification is one webhook in the outbox, about a flag or about an unmatched reading.

    It is written in the same transaction as its subject, and retried until it is delivered.
    """

    # The lookup from a row to its care team, by which `visible_to` filters.
    TEAM_PATH = "flag__patient__team"

    key = models.UUIDField(default=uuid.uuid4, unique=True, help_text="The same on every attempt.")
    flag = models.ForeignKey(Flag, models.CASCADE, null=True, related_name="notifications")
    unmatched = models.ForeignKey(
        UnmatchedReading, models.CASCADE, null=True, related_name="notifications"
    )
    team = models.ForeignKey(
        CareTeam, models.CASCADE, null=True, related_name="+", help_text="Only with no flag."
    )
    event = models.CharField(max_length=16)
    created_at = models.DateTimeField()
    attempts = models.PositiveIntegerField(default=0)
    next_attempt_at = models.DateTimeField()
    sent_at = models.DateTimeField(null=True, blank=True, db_index=True)
    error = models.CharField(max_length=100, blank=True)

    objects = NotificationQuerySet.as_manager()

    def __str__(self) -> str:
        return f"Notification {self.pk}"


class WholeLog(models.Manager.from_queryset(TeamScoped)):  # type: ignore[misc]
    """This manager stores any queued audit rows before a query, so that none is missed.

    Rows are queued in files (`patients.db.backlog`) while SQLite is busy with another write.
    """

    def get_queryset(self) -> TeamScoped["AccessRecord"]:
        backlog.catch_up()
        return TeamScoped(self.model, using=self._db)


class AccessRecord(models.Model):
    """An AccessRecord is a row of the audit log: an access to a patient, or an account's event.

    The database refuses to update or delete these rows. They hold no foreign key and no patient's
    identifier, so that they can outlive an erased patient.
    """

    TEAM_PATH = "team"

    class Action(models.TextChoices):
        READ = "read"
        CHANGE = "change"
        LOGIN = "login"
        SIGN_ON = "sign-on", "Sign-on"
        REFUSED = "refused", "Refused login"
        LOGOUT = "logout"
        TOKEN = "token"
        MEMBER = "member", "Membership"
        ACCOUNT = "account"
        AUDIT = "audit", "Read the audit log"

    class Scope(models.TextChoices):
        RECORD = "record", "Opened the record"
        LIST = "list", "Saw it in a list"

    at = models.DateTimeField()
    user = models.CharField(max_length=150)
    action = models.CharField(max_length=8, choices=Action)
    route = models.CharField(max_length=200)
    patient_number = models.BigIntegerField(null=True, db_index=True, help_text="Empty for all.")
    team = models.ForeignKey(
        CareTeam, models.DO_NOTHING, null=True, db_constraint=False, related_name="+"
    )
    # These are null when empty, because SQLite can then add them without copying a huge table.
    scope = models.CharField(max_length=8, null=True, choices=Scope)  # noqa: DJ001
    address = models.CharField(max_length=45, null=True)  # noqa: DJ001
    account = models.CharField(  # noqa: DJ001
        max_length=150, null=True, help_text="The user whose account the event concerns."
    )
    detail = models.TextField(null=True)  # noqa: DJ001

    objects = WholeLog()

    class Meta:
        verbose_name, verbose_name_plural = "row of the audit log", "audit log"

    def __str__(self) -> str:
        return f"Access {self.pk}"
