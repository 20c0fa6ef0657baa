"""Readings, the log of their changes of state, and the daily means that are derived from them."""

from datetime import datetime, timedelta, timezone
from typing import Self

import numpy as np
from django.conf import settings
from django.db import models
from django.db.models.functions import Coalesce
from numpy.typing import NDArray

from patients.measures import MEASURES, Values
from patients.models.imports import Import
from patients.models.people import Patient
from patients.security.access import TeamScoped

# The readings that have an irregular-beat mark or a note.
REMARKED = models.Q(irregular=True) | ~models.Q(note="")


class ReadingQuerySet(TeamScoped["Reading"]):
    def active(self) -> Self:
        """Keep the readings that count: only these reach series, forecasts, flags and exports."""
        return self.filter(state=Reading.State.ACTIVE)


class Reading(models.Model):
    """A Reading is what a patient measured at one time. All else derives from readings."""

    # The lookup from a row to its care team, by which `visible_to` filters.
    TEAM_PATH = "patient__team"

    class Source(models.TextChoices):
        FILE = "file"
        API = "api", "API"
        ADMIN = "admin"
        SYNTHETIC = "synthetic"

    class Entry(models.TextChoices):
        DEVICE = "device"
        TYPED = "typed"
        UNKNOWN = "unknown"

    class State(models.TextChoices):
        """A reading's values never change. One that is wrong is set aside, and stays stored."""

        ACTIVE = "active"
        EXCLUDED = "excluded"
        CORRECTED = "corrected"
        MOVED = "moved"
        WITHDRAWN = "withdrawn", "Withdrawn by its sender"
        # Sending the reading again ends only this state: the import was wrong, not the reading.
        UNDONE = "undone", "Import undone"
        MISDATED = "misdated", "Its date cannot be right"

    patient = models.ForeignKey(Patient, models.CASCADE, related_name="readings", db_index=False)
    measured_at = models.DateTimeField()
    utc_offset_minutes = models.SmallIntegerField("UTC offset in minutes")
    systolic = models.FloatField(null=True, blank=True)
    diastolic = models.FloatField(null=True, blank=True)
    pulse = models.FloatField(null=True, blank=True)
    weight_kg = models.FloatField("weight (kg)", null=True, blank=True)
    spo2 = models.FloatField("oxygen saturation (%)", null=True, blank=True)
    irregular = models.BooleanField(
        "irregular beat", default=False, db_default=False, help_text="The cuff's mark."
    )
    note = models.TextField(
        blank=True, default="", db_default="", help_text="The patient's own words."
    )
    is_stray = models.BooleanField(
        "someone else's weight?",
        default=False,
        db_default=False,
        help_text="Far from its neighbours, so flags pass over it.",
    )
    source = models.CharField(max_length=16, choices=Source)
    received_at = models.DateTimeField()
    entry = models.CharField(max_length=8, choices=Entry, default=Entry.UNKNOWN)
    state = models.CharField(max_length=16, choices=State, default=State.ACTIVE)
    # Not indexed, to keep imports fast: an import's `patients` lead to its readings.
    imported_by = models.ForeignKey(
        Import, models.DO_NOTHING, null=True, blank=True, related_name="readings", db_index=False
    )

    objects = ReadingQuerySet.as_manager()

    class Meta:
        constraints = [
            # To SQL two NULLs differ, so an absent value is compared as the impossible 0.
            models.UniqueConstraint(
                "patient",
                "measured_at",
                *(Coalesce(measure, 0.0) for measure in MEASURES),
                name="reading_stored_once",
            )
        ]
        indexes = [
            models.Index(fields=["patient", "measured_at"], condition=REMARKED, name="remarked"),
            models.Index(fields=["patient"], condition=models.Q(is_stray=True), name="strays"),
        ]

    def __str__(self) -> str:
        return f"Reading {self.pk}"

    @property
    def values(self) -> Values:
        return Values(*(getattr(self, name) for name in MEASURES))

    @property
    def measured_at_with_offset(self) -> datetime:
        """Return the time as the patient's clock showed it."""
        return self.measured_at.astimezone(timezone(timedelta(minutes=self.utc_offset_minutes)))


class ReadingChange(models.Model):
    """A ReadingChange records who set a reading aside or restored it, when and why."""

    reading = models.ForeignKey(Reading, models.CASCADE, related_name="changes")
    at = models.DateTimeField()
    state = models.CharField("became", max_length=16, choices=Reading.State)
    by = models.ForeignKey(settings.AUTH_USER_MODEL, models.PROTECT, null=True, related_name="+")
    reason = models.TextField()
    by_sender = models.BooleanField(default=False, help_text="It followed from a version sent.")
    replaced_by = models.ForeignKey(Reading, models.SET_NULL, null=True, related_name="+")

    class Meta:
        ordering = ["pk"]

    def __str__(self) -> str:
        return self.get_state_display()


class DailySeries(models.Model):
    """A DailySeries holds a patient's mean of one measure for each local day.

    The means are packed into one row, so that a night need not read every reading.
    """

    # `packed` holds one value of this type for each day from `first_day` on.
    MEAN = np.dtype("<f8")

    patient = models.ForeignKey(Patient, models.CASCADE, related_name="series", db_index=False)
    measure = models.CharField(max_length=16)
    first_day = models.DateField()
    packed = models.BinaryField(help_text="Little-endian doubles; NaN for a day not measured.")
    packed_sittings = models.BinaryField(
        default=b"", help_text="A byte a day: how many sittings its mean rests on."
    )
    revision = models.PositiveBigIntegerField(default=0, help_text="Grows with every change.")

    class Meta:
        verbose_name_plural = "daily series"
        constraints = [
            models.UniqueConstraint(fields=["patient", "measure"], name="one_series_per_measure")
        ]

    def __str__(self) -> str:
        return f"Daily {self.measure} of patient row {self.patient_id}"

    @property
    def is_readable(self) -> bool:
        """Return whether `packed` holds a whole number of means. If not, it is damaged."""
        return len(self.packed) % self.MEAN.itemsize == 0

    @property
    def sittings(self) -> NDArray[np.uint8] | None:
        """Return each day's count of sittings (readings taken together), or None if unknown."""
        sittings = np.frombuffer(self.packed_sittings, np.uint8)
        return sittings if len(sittings) == len(self.means) else None

    @property
    def means(self) -> NDArray[np.float64]:
        return np.frombuffer(self.packed, self.MEAN)

    @means.setter
    def means(self, means: NDArray[np.float64]) -> None:
        self.packed = means.astype(self.MEAN).tobytes()
