"""The inbox: readings sent for an identifier that the sender's teams have not enrolled.

Such a reading waits here for up to 30 days, until someone matches it to a patient or dismisses it.
Its `digest` is a hash of all that was sent, by which a repeat of it is recognised.
"""

from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any, Self

from django.conf import settings
from django.db import models
from django.utils import dateformat, timezone

from patients.identifiers import MAX_IDENTIFIER_LENGTH
from patients.measures import MEASURES, TABLE, Values
from patients.models.imports import Import
from patients.models.people import CareTeam
from patients.security.access import Teams, TeamScoped

KEPT_FOR = timedelta(days=30)


class UnmatchedQuerySet(TeamScoped["UnmatchedReading"]):
    def of_teams(self, teams: "Teams | models.QuerySet[Any, int]") -> Self:
        """Select by a subquery, since a join would repeat a row for each of the user's teams."""
        if teams is None:
            return self.all()
        links = UnmatchedReading.teams.through.objects.filter(careteam__in=teams)
        return self.filter(pk__in=links.values("unmatchedreading"))

    def unexpired(self, now: datetime) -> Self:
        """Select by age, so that a reading expires on time even if nothing has deleted it yet."""
        return self.filter(received_at__gt=now - KEPT_FOR)

    def waiting(self, now: datetime) -> Self:
        """Select the readings that somebody must match or dismiss."""
        return self.unexpired(now).filter(state=UnmatchedReading.State.WAITING)


class UnmatchedReading(models.Model):
    """An UnmatchedReading is a row as it was sent, kept until somebody says whose it is.

    It looks the same whether its identifier is enrolled nowhere or in another team, so the inbox
    tells nobody which identifiers other teams have.
    """

    # The lookup from a row to its care team, by which `visible_to` filters.
    TEAM_PATH = "teams"

    class State(models.TextChoices):
        WAITING = "waiting"
        # A withdrawal, or a version that a later one replaces. It is stored with that later one.
        OUTRANKED = "outranked"
        # Matched or dismissed. Only the digest is left, so that a sender's retry is recognised.
        CLOSED = "closed"

    identifier = models.CharField(max_length=MAX_IDENTIFIER_LENGTH, db_index=True)
    sender = models.ForeignKey(
        settings.AUTH_USER_MODEL, models.SET_NULL, null=True, related_name="+", db_index=False
    )
    teams = models.ManyToManyField(
        CareTeam, related_name="+", help_text="The sender's teams when it arrived."
    )
    received_at = models.DateTimeField()
    imported_by = models.ForeignKey(Import, models.SET_NULL, null=True, related_name="+")
    digest = models.CharField(max_length=32, help_text="Of all that was sent.")
    state = models.CharField(max_length=16, choices=State, default=State.WAITING)
    dangerous = models.BooleanField(default=False, help_text="It would be flagged by itself.")
    is_urgent = models.BooleanField(
        default=False, help_text="It is dangerous, and may have been measured lately."
    )

    # Text, since a time with no UTC offset can be placed only once the patient is known.
    sent_time = models.CharField(max_length=48, blank=True, help_text="Empty for a withdrawal.")
    values = models.JSONField(default=dict, help_text="By the name of the measure.")
    entry = models.CharField(max_length=8, default="unknown")
    irregular = models.BooleanField("irregular beat", default=False)
    note = models.TextField(blank=True)
    # These three are a ReadingVersion's name, source and rank, if the sender gave an external id.
    external_id = models.CharField(max_length=255, blank=True, db_index=True)
    source = models.CharField(max_length=255, blank=True)
    rank = models.CharField(max_length=64, blank=True)

    objects = UnmatchedQuerySet.as_manager()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["sender", "digest"], name="unmatched_once")]

    def __str__(self) -> str:
        return f"Unmatched reading {self.pk}"

    @property
    def measured_at(self) -> datetime:
        """Return the time to show. One with no offset is shown as a time in the site's zone."""
        sent = datetime.fromisoformat(self.sent_time)
        return sent.replace(tzinfo=sent.tzinfo or timezone.get_default_timezone())

    @property
    def measures(self) -> Values:
        return Values(*map(self.values.get, MEASURES))

    @property
    def summary(self) -> str:
        """Return the values in words, such as "225/125 mmHg, pulse 80"."""
        values, parts = dict(self.values), []
        if "systolic" in values and "diastolic" in values:
            parts.append(f"{values.pop('systolic'):g}/{values.pop('diastolic'):g} mmHg")
        for name, measure in TABLE.items():
            if name in values:
                parts.append(f"{measure.label} {values[name]:g} {measure.unit}")
        if self.irregular:
            parts.append("irregular beat")
        return ", ".join(parts) or "A note"

    @property
    def shown_time(self) -> str:
        """Return the time in words. It is in the site's zone, since the patient's is unknown."""
        moment = self.measured_at
        # A wrong clock may give a date at the very end of the calendar.
        with suppress(OverflowError):
            moment = timezone.localtime(moment)
        return dateformat.format(moment.replace(tzinfo=None), "j M Y, H:i")
