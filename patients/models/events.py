from django.conf import settings
from django.core.validators import MaxLengthValidator, ProhibitNullCharactersValidator
from django.db import models

from patients.models.people import Patient
from patients.security.access import TeamScoped


class Event(models.Model):
    """Something that happened in a patient's care, which the readings alone do not show."""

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

    objects = TeamScoped.as_manager()

    def __str__(self) -> str:
        return f"Event {self.pk}"
