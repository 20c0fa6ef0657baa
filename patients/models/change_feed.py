"""The feed that record systems follow. `patients/feed.py` writes and reads it."""

from typing import TYPE_CHECKING, Self

from django.db import models
from django.db.models import Exists, OuterRef, Q

from patients.models.people import CareTeam, Patient

if TYPE_CHECKING:
    from django.contrib.auth.models import User


class ChangeQuerySet(models.QuerySet["Change"]):
    def visible_to(self, user: "User") -> Self:
        """A patient's changes go along to another team. The old one learns only that they left."""
        patients, teams = Patient.objects.visible_to(user), CareTeam.objects.visible_to(user)
        is_gone = ~Exists(patients.filter(pk=OuterRef("key")))
        return self.filter(
            Q(patient__team__in=teams)
            | (Q(left_team__in=teams) & is_gone)
            | Q(type=Change.Type.RUN)
        )


class Change(models.Model):
    """Something was added, changed or removed. It says where to look, and holds no values."""

    class Type(models.TextChoices):
        PATIENT = "patient"
        READINGS = "readings"
        FLAG = "flag"
        RECORDING = "recording"
        EVENT = "event"
        RUN = "run"

    position = models.BigIntegerField(null=True, unique=True, help_text="Given once committed.")
    type = models.CharField(max_length=16, choices=Type)
    key = models.BigIntegerField(help_text="Of the row; for readings, of their patient.")
    patient = models.ForeignKey(Patient, models.CASCADE, null=True, related_name="+")
    left_team = models.ForeignKey(
        CareTeam,
        models.CASCADE,
        null=True,
        related_name="+",
        db_index=False,
        help_text="In place of the patient, who has left it or was erased.",
    )
    at = models.DateTimeField()
    since = models.DateTimeField(null=True, help_text="Of readings: when the first was measured.")

    objects = ChangeQuerySet.as_manager()

    def __str__(self) -> str:
        return f"Change {self.pk}"


class FeedHead(models.Model):
    """One row, with the last position given. Kept apart, since erasure may delete that change."""

    position = models.BigIntegerField(default=0)

    def __str__(self) -> str:
        return f"Feed at {self.position}"
