"""This module holds the models that store a wearable's samples.

A "feature" is one quantity that the wearable measures, such as core temperature. Samples are held
as a dict of equally long arrays: `seconds`, and one for each feature.
"""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta

import numpy as np
from django.db import models

from patients.db.packing import Arrays, unpack
from patients.models.imports import Import
from patients.models.people import Patient
from patients.security.access import TeamScoped


class Recording(models.Model):
    """A Recording is one wearable's samples, each timed in seconds from `start`.

    The newest samples are kept in `packed`. When enough have gathered they move into a
    `RecordingPiece`, so that appending costs the same however long the recording is.
    """

    # The lookup from a row to its care team, by which `visible_to` filters.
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

    def arrays(self, since: float | None = None, until: float | None = None) -> Arrays:
        """Return the samples from second `since` to second `until`, both included.

        The result has the sorted `seconds`, and an array for each of `features`, with NaN where
        it has no value. Only the pieces that overlap the period are read.
        """
        # The newest are read first. Samples that move into a piece meanwhile are then read
        # twice, which is harmless, and never missed.
        parts = [self.newest()]
        pieces = self.pieces.all()
        if since is not None:
            pieces = pieces.filter(last_second__gte=since)
        if until is not None:
            pieces = pieces.filter(first_second__lte=until)
        parts += map(unpack, pieces.values_list("packed", flat=True))
        whole = overlaid(parts, self.features)
        first = 0 if since is None else np.searchsorted(whole["seconds"], since)
        end = None if until is None else np.searchsorted(whole["seconds"], until, side="right")
        return {name: values[first:end] for name, values in whole.items()}

    def newest(self) -> Arrays:
        """Return the samples that are in no piece yet."""
        return unpack(self.packed) if self.packed else {"seconds": np.empty(0)}

    def time_of(self, seconds: float) -> datetime:
        """Return the time at which a second of the recording was measured.

        With no known start, the last sample is taken to have been measured when it arrived.
        """
        start = self.start or self.received_at - timedelta(seconds=self.last_second)
        return start + timedelta(seconds=seconds)


class RecordingPiece(models.Model):
    """A RecordingPiece is a block of a recording's samples, which never changes.

    Two pieces may both have a sample at one time, but never a value of the same feature.
    """

    recording = models.ForeignKey(Recording, models.CASCADE, related_name="pieces", db_index=False)
    first_second = models.FloatField()
    last_second = models.FloatField()
    packed = models.BinaryField()
    imported_by = models.ForeignKey(Import, models.SET_NULL, null=True, related_name="pieces")

    class Meta:
        indexes = [models.Index(fields=["recording", "last_second"], name="piece_by_end")]

    def __str__(self) -> str:
        return f"Piece {self.pk}"


def overlaid(parts: Sequence[Arrays], features: Iterable[str]) -> Arrays:
    """Merge the parts' samples into one set of arrays, sorted by time."""
    seconds = np.unique(np.concatenate([part["seconds"] for part in parts]))
    whole = {"seconds": seconds} | {name: np.full(len(seconds), np.nan) for name in features}
    for part in parts:
        places = np.searchsorted(seconds, part["seconds"])
        for name in (part.keys() & whole.keys()) - {"seconds"}:
            has_value = ~np.isnan(part[name])
            whole[name][places[has_value]] = part[name][has_value]
    return whole
