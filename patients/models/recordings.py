from datetime import datetime, timedelta

from django.db import models

from patients.access import TeamScoped
from patients.models.people import Patient
from patients.packing import Arrays, unpack


class Recording(models.Model):
    """A wearable's samples, packed into one row."""

    TEAM_PATH = "patient__team"

    class Kind(models.TextChoices):
        CORE = "core", "Core temperature"
        BEATS = "beats", "Beat by beat"

    patient = models.ForeignKey(Patient, models.CASCADE, related_name="recordings", db_index=False)
    name = models.CharField(max_length=100)
    kind = models.CharField(max_length=8, choices=Kind)
    start = models.DateTimeField(null=True, blank=True, help_text="The time of second 0, if known.")
    samples = models.PositiveIntegerField(default=0)
    last_second = models.FloatField(default=0)
    features = models.JSONField(default=list)
    packed = models.BinaryField()
    revision = models.PositiveBigIntegerField(default=0, help_text="Grows with every change.")
    received_at = models.DateTimeField(help_text="When samples were last added.")

    objects = TeamScoped.as_manager()

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["patient", "name", "kind"], name="recording_once")
        ]

    def __str__(self) -> str:
        return f"Recording {self.pk}"

    def arrays(self) -> Arrays:
        """`seconds`, sorted, and each of `features` beside it; NaN where it has no value."""
        return unpack(self.packed)

    def time_of(self, seconds: float) -> datetime:
        """With no known start, the last sample is taken to be as old as its arrival."""
        start = self.start or self.received_at - timedelta(seconds=self.last_second)
        return start + timedelta(seconds=seconds)
