"""The history of each reading that has an external id: its original, corrections and withdrawal."""

from django.db import models

from patients.models.imports import Import
from patients.models.people import Patient
from patients.models.readings import Reading


class ReadingVersion(models.Model):
    """A ReadingVersion is one version of a measurement that its sender can correct or withdraw.

    `name` is the sender's external id, and `source` the system that issued it. Of a patient's
    versions with one name and source, those of the highest `rank` count. So the result depends on
    which versions have arrived, and not on their order. A rank is a text that sorts a later version
    after an earlier one.
    """

    class Part(models.TextChoices):
        WHOLE = "whole"
        # Sent alone, these are joined with the other half of their pressure.
        SYSTOLIC = "systolic"
        DIASTOLIC = "diastolic"

    patient = models.ForeignKey(Patient, models.CASCADE, related_name="versions")
    moved_from = models.ForeignKey(
        Patient,
        models.CASCADE,
        null=True,
        related_name="+",
        help_text="Whom the sender named, if a steward has moved the reading since.",
    )
    name = models.CharField(max_length=255)
    source = models.CharField(max_length=255, blank=True, help_text="Whose name it is, if known.")
    rank = models.CharField(max_length=64)
    digest = models.CharField(
        max_length=32, blank=True, db_index=True, help_text="Of the name, time and values as sent."
    )
    part = models.CharField(max_length=16, choices=Part, default=Part.WHOLE)
    reading = models.ForeignKey(
        Reading,
        models.CASCADE,
        null=True,
        related_name="versions",
        help_text="What stands for it now. A withdrawal has none.",
    )
    imported_by = models.ForeignKey(Import, models.SET_NULL, null=True, related_name="versions")

    class Meta:
        indexes = [models.Index(fields=["name", "patient"], name="version_by_name")]

    def __str__(self) -> str:
        return f"Version {self.pk}"
