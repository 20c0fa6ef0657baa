"""The change feed, which record systems poll. `patients/feed.py` writes and reads it."""

from typing import TYPE_CHECKING, Self

from django.db import models
from django.db.models import Exists, OuterRef, Q

from patients.models.people import CareTeam, Patient

if TYPE_CHECKING:
    from django.contrib.auth.models import User


class ChangeQuerySet(models.QuerySet["Change"]):
    def visible_to(self, user: "User") -> Self:
        """Return the changes of the user's patients, and every change to a nightly run.

        A patient's changes move with them to a new team. The old team sees only that they left.
        """
        patients, teams = Patient.objects.visible_to(user), CareTeam.objects.visible_to(user)
        # On a row of a departure, `key` is the patient's. They are gone if the user can't see them.
        is_gone = ~Exists(patients.filter(pk=OuterRef("key")))
        return self.filter(
            Q(patient__team__in=teams)
            | (Q(left_team__in=teams) & is_gone)
            | Q(type=Change.Type.RUN)
        )


class Change(models.Model):
    """A Change says that something was added, changed or removed. It holds no values."""

    class Type(models.TextChoices):
        PATIENT = "patient"
        READINGS = "readings"
        FLAG = "flag"
        RECORDING = "recording"
        EVENT = "event"
        RUN = "run"

    position = models.BigIntegerField(
        null=True,
        unique=True,
        help_text="Its place in the feed, which it is given after its commit.",
    )
    type = models.CharField(max_length=16, choices=Type)
    key = models.BigIntegerField(
        help_text="The key of the changed row. For readings, that of their patient."
    )
    patient = models.ForeignKey(Patient, models.CASCADE, null=True, related_name="+")
    left_team = models.ForeignKey(
        CareTeam,
        models.CASCADE,
        null=True,
        related_name="+",
        db_index=False,
        help_text="Set in place of a patient who has left this team or was erased.",
    )
    at = models.DateTimeField()
    since = models.DateTimeField(
        null=True, help_text="For readings, when the earliest changed one was measured."
    )

    objects = ChangeQuerySet.as_manager()

    def __str__(self) -> str:
        return f"Change {self.pk}"


class FeedHead(models.Model):
    """This table's one row holds the feed's last position.

    It is kept apart from the changes because erasing a patient may delete the newest of those.
    """

    position = models.BigIntegerField(default=0)

    def __str__(self) -> str:
        return f"Feed at {self.position}"
