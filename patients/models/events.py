"""The events in a patient's care: medication changes, admissions, contacts and notes."""

from django.conf import settings
from django.core.validators import (
    MaxLengthValidator,
    MaxValueValidator,
    ProhibitNullCharactersValidator,
)
from django.db import models

from patients.models.people import Patient, validate_one_line
from patients.security.access import TeamScoped

MINUTES_IN_A_DAY = 24 * 60


class EventManager(models.Manager["Event"]):
    """This manager leaves out removed events, so that no forecast or report counts one."""

    def get_queryset(self) -> models.QuerySet["Event"]:
        return super().get_queryset().filter(removed_at=None)


class Event(models.Model):
    """An Event is something in a patient's care that the readings alone do not show.

    An event that was recorded by mistake is marked as removed, and kept. `Event.objects` and
    `patient.events` leave such events out, and `Event.with_removed` includes them.

    The medication changes that name a `drug` make up the patient's list of medications.
    """

    # The lookup from a row to its care team, by which `visible_to` filters.
    TEAM_PATH = "patient__team"

    class Kind(models.TextChoices):
        MEDICATION_CHANGE = "medication_change", "Medication change"
        ADMISSION = "admission"
        CONTACT = "contact"
        NOTE = "note"

    patient = models.ForeignKey(Patient, models.CASCADE, related_name="events")
    kind = models.CharField(max_length=24, choices=Kind)
    day = models.DateField(help_text="When it happened, or is planned.")
    text = models.TextField(
        blank=True, validators=[MaxLengthValidator(2000), ProhibitNullCharactersValidator()]
    )
    drug = models.CharField(max_length=100, blank=True, validators=[validate_one_line])
    dose = models.CharField(
        max_length=100,
        blank=True,
        validators=[validate_one_line],
        help_text="The drug's dose from this day on. Empty if it was stopped.",
    )
    minutes = models.PositiveSmallIntegerField(
        null=True,
        blank=True,
        validators=[MaxValueValidator(MINUTES_IN_A_DAY)],
        help_text="The time spent on a contact.",
    )
    look_again_on = models.DateField(
        null=True, blank=True, help_text="The patient is not due a decision before this day."
    )
    stored_response = models.JSONField(
        null=True,
        editable=False,
        help_text="The last estimate of a change's response, with a digest of its inputs.",
    )
    recorded_at = models.DateTimeField()
    by = models.ForeignKey(settings.AUTH_USER_MODEL, models.PROTECT, null=True, related_name="+")
    removed_at = models.DateTimeField(null=True, blank=True, editable=False)
    removed_by = models.ForeignKey(
        settings.AUTH_USER_MODEL,
        models.PROTECT,
        null=True,
        blank=True,
        editable=False,
        related_name="+",
    )

    objects = EventManager.from_queryset(TeamScoped)()
    with_removed = TeamScoped.as_manager()

    def __str__(self) -> str:
        return f"Event {self.pk}"
