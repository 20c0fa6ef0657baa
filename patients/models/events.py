"""The events in a patient's care: medication changes, admissions, contacts and notes."""

from django.conf import settings
from django.core.validators import MaxLengthValidator, ProhibitNullCharactersValidator
from django.db import models

from patients.models.people import Patient
from patients.security.access import TeamScoped


class EventManager(models.Manager["Event"]):
    """This manager leaves out removed events, so that no forecast or report counts one."""

    def get_queryset(self) -> models.QuerySet["Event"]:
        return super().get_queryset().filter(removed_at=None)


class Event(models.Model):
    """An Event is something in a patient's care that the readings alone do not show.

    An event that was recorded by mistake is marked as removed, and kept. `Event.objects` and
    `patient.events` leave such events out, and `Event.with_removed` includes them.
    """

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
