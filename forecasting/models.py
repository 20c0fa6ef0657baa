"""What the nights store: runs and their chunks, forecasts, and the analyses of recordings.

A night stores the forecasts of two methods: `blend`, which the flag rules use, and `wmm`, the
wavelet multi-resolution method. They search a library of patients' histories for stretches of days
that resemble the patient's own, called similar histories. A patient whose history is in that
library is called a lender.
"""

import zlib
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from typing import Any, Self

import numpy as np
from django.db import models

from forecasting.methods.daily.results import COLUMNS, Cause, Direction
from forecasting.storage.fields import CompactField, SimilarField
from patients.db.prepared import prepared
from patients.measures import TABLE
from patients.models import Patient, Recording
from patients.security.access import TeamScoped
from similarity.arrays import Floats
from similarity.preparation import fill_gaps
from similarity.windows import shapes_of

# This matches a forecast whose `similar` holds copies of histories, as version 0.2.0 stored them.
# Their bytes begin with "[{", which sorts after the empty list "[]" and after every packed value.
HOLDS_COPIES = models.Q(similar__gte=b"[{")


class Run(models.Model):
    """A Run is one night's work. Running the same night again reopens this row."""

    class Status(models.TextChoices):
        RUNNING = "running"
        COMPLETE = "complete"
        PARTIAL = "partial"

    as_of = models.DateField(unique=True, help_text="The last day whose readings it uses.")
    status = models.CharField(max_length=16, choices=Status)
    settings = models.JSONField()
    calibration = models.JSONField(default=dict, help_text="By measure, what blend had learnt.")
    results = models.JSONField(default=dict, help_text="The sum of its chunks', once it has ended.")
    tallies = models.JSONField(
        default=dict, help_text="By measure, what it scored, for later nights."
    )
    starts = models.PositiveIntegerField(default=0, help_text="Counts reruns and resumptions too.")
    started_at = models.DateTimeField()
    finished_at = models.DateTimeField(null=True, blank=True)

    def __str__(self) -> str:
        return f"Night of {self.as_of}"

    def is_newest(self) -> bool:
        """Return whether no later night exists. Only the newest night may change flags."""
        return not Run.objects.filter(as_of__gt=self.as_of).exists()


class Chunk(models.Model):
    """A Chunk is one job for one range of patients. Workers claim, commit and retry chunks."""

    class Job(models.TextChoices):
        # The jobs run in this order, so urgent readings never wait for a forecast or fail with one.
        # The code of "daily" is `DailyJob` in nightly/jobs/daily_job.py, and so on.
        READINGS = "readings"
        RECORDINGS = "recordings"
        DAILY = "daily"

    class Status(models.TextChoices):
        PENDING = "pending"
        RUNNING = "running"
        DONE = "done"
        FAILED = "failed"

    UNFINISHED = (Status.PENDING, Status.RUNNING)

    run = models.ForeignKey(Run, models.CASCADE, related_name="chunks", db_index=False)
    job = models.CharField(max_length=16, choices=Job)
    first_patient = models.BigIntegerField()
    last_patient = models.BigIntegerField()
    status = models.CharField(max_length=16, choices=Status, default=Status.PENDING)
    attempts = models.PositiveSmallIntegerField(default=0)
    sent_at = models.DateTimeField(null=True, blank=True, help_text="To the broker.")
    lease_until = models.DateTimeField(null=True, blank=True)
    input_revision = models.BigIntegerField(
        null=True, blank=True, help_text="The sum of its series' revisions when it was claimed."
    )
    error = models.TextField(blank=True)
    results = models.JSONField(default=dict, help_text="Counts and tallies by care team.")

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["run", "job", "first_patient"], name="chunk_once")
        ]

    def __str__(self) -> str:
        return f"Chunk {self.pk}"

    @classmethod
    def is_free(cls, now: datetime) -> models.Q:
        """Match the chunks that are waiting, or whose worker's lease has ended."""
        abandoned = models.Q(status=cls.Status.RUNNING, lease_until__lte=now)
        return models.Q(status=cls.Status.PENDING) | abandoned

    @classmethod
    def order_of_work(cls) -> tuple[models.Case, str]:
        """Return the arguments of `order_by` that sort chunks by `Job`, and then by key."""
        places = (models.When(job=job, then=place) for place, job in enumerate(cls.Job))
        return models.Case(*places), "pk"

    def patients(self) -> models.QuerySet[Patient]:
        return Patient.objects.filter(pk__range=(self.first_patient, self.last_patient))


class Lenders(models.Model):
    """Lenders holds the lenders' histories of one measure, for all of a run's workers.

    The row is deleted when the run ends. What forecasts need afterwards is kept in `Donor`.
    """

    run = models.ForeignKey(Run, models.CASCADE, related_name="lenders")
    measure = models.CharField(max_length=16)
    packed = models.BinaryField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["run", "measure"], name="lenders_once")]

    def __str__(self) -> str:
        return f"Lenders of {self.measure}"


class Donor(models.Model):
    """A Donor is a copy of one lender's daily means, to which stored similar histories refer.

    Days are only ever added to a row. If one of the lender's past days changes, the next night
    begins a new row, so that older forecasts still show what they used.
    """

    owner = models.BigIntegerField(db_index=True, help_text="The patient's key before any merge.")
    measure = models.CharField(max_length=16)
    first_day = models.DateField()
    packed = models.BinaryField(help_text="Little-endian doubles, deflated.")
    last_night = models.DateField(help_text="The latest that may refer to it.")

    def __str__(self) -> str:
        return f"Donor {self.pk}"

    @property
    def means(self) -> Floats:
        return np.frombuffer(zlib.decompress(self.packed), "<f8")

    @means.setter
    def means(self, means: Floats) -> None:
        self.packed = zlib.compress(means.astype("<f8").tobytes(), 3)

    @classmethod
    def histories(
        cls,
        *,
        donors: list[int],
        starts: list[int],
        similarities: list[float],
        likenesses: list[float],
        days: list[int],
        own: list[dict[str, Any]],
    ) -> Iterator[dict[str, Any]]:
        """Yield the histories that `similar.to_references` refers to. Erased donors are skipped.

        The first four lists have an item for each history. `starts` counts days from the donor's
        first day. `days` is [days matched, days that followed]. A history's "shape" is its daily
        values, smoothed, less the mean of the matched days.
        """
        rows, copies = cls.objects.in_bulk(donors), iter(own)
        for key, start, similarity, likeness in zip(
            donors, starts, similarities, likenesses, strict=True
        ):
            donor = rows.get(key)
            # The key 0 stands for the next copy in `own`.
            if not key:
                yield next(copies)
            elif donor:
                window = fill_gaps(donor.means)[None, start : start + sum(days)]
                yield {
                    "owner": donor.owner,
                    "first_day": (donor.first_day + timedelta(start)).isoformat(),
                    "similarity": similarity,
                    "shape": shapes_of(window, days[0])[0].round(1).tolist(),
                    "likeness": likeness,
                }


class ForecastQuerySet(TeamScoped["Forecast"]):
    def newest(self) -> Self:
        """Keep only the forecasts of the latest night among these."""
        return self.filter(run__in=self.order_by("-run__as_of").values("run")[:1])


class Forecast(models.Model):
    """A Forecast is one method's answer for one measure and night: numbers, or why it has none."""

    TEAM_PATH = "patient__team"

    run = models.ForeignKey(Run, models.CASCADE, related_name="forecasts")
    patient = models.ForeignKey(Patient, models.CASCADE, related_name="forecasts", db_index=False)
    measure = models.CharField(max_length=16)
    method = models.CharField(max_length=16)
    cause = models.CharField(
        "no forecast because",
        max_length=32,
        blank=True,
        choices=[(cause.value, cause.replace("_", " ")) for cause in Cause],
    )
    reason = models.TextField(blank=True)
    mean = models.FloatField(null=True, help_text="Over the days forecast.")
    mean_sd = models.FloatField("standard deviation of the mean", null=True)
    direction = models.CharField(
        max_length=8, blank=True, choices=[(each.value, each.value) for each in Direction]
    )
    chance_high = models.FloatField("chance that the mean is above its limit", null=True)
    chance_low = models.FloatField("chance that the mean is below its limit", null=True)
    parts = CompactField(default=dict, help_text="What a blend was made of, to score it.")
    columns = CompactField(default=dict, help_text="Value and bounds, each a list by day.")
    explanation = CompactField(default=dict)
    # This holds other patients' keys and dates. Show it only through `storage.similar`.
    similar = SimilarField(default=list)
    # `storage.precedents` reads this. Only `wmm` has it, and not on nights before version 0.4.0.
    precedents = CompactField(null=True, help_text="References to histories with a like trend.")

    objects = ForecastQuerySet.as_manager()

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["patient", "run", "measure", "method"], name="forecast_once"
            )
        ]
        indexes = [models.Index(fields=["id"], condition=HOLDS_COPIES, name="forecast_with_copies")]

    def __str__(self) -> str:
        return f"Forecast {self.pk}"

    @property
    def outlook(self) -> str:
        """Return a blend's direction, mean and chances in words."""
        text = f"{self.direction}, " if self.direction else ""
        text += f"next days about {self.mean:.{TABLE[self.measure].decimals}f}"
        for side, chance in (("above", self.chance_high), ("below", self.chance_low)):
            # A chance under 5% is left out, and none is shown as certain.
            if chance and chance >= 0.05:
                text += f", {min(chance, 0.99):.0%} chance of averaging {side} the limit"
        return text

    def days(self) -> Iterator[dict[str, date | float | None]]:
        """Yield each day with its `COLUMNS`. A bound that the method does not give is None."""
        for place in range(len(self.columns.get("value", []))):
            numbers = {name: column[place] for name, column in self.columns.items()}
            yield (
                {"day": self.run.as_of + timedelta(place + 1)} | dict.fromkeys(COLUMNS) | numbers
            )


@prepared
def newest_forecasts(patient: int) -> models.QuerySet[Forecast]:
    """Return the patient's forecasts of their latest night, with its run."""
    own = Forecast.objects.filter(patient=patient).newest()
    unused = ("parts", "run__calibration", "run__results", "run__tallies")
    return own.select_related("run").defer(*unused).order_by("pk")


class TrainedModel(models.Model):
    """A TrainedModel is a version of the core-temperature models. The newest is in use.

    A site that has none uses the built-in model.
    """

    trained_at = models.DateTimeField()
    people = models.PositiveIntegerField()
    recordings = models.PositiveIntegerField()
    fitted = models.JSONField()

    def __str__(self) -> str:
        return f"Core-temperature model {self.pk}"


class Analysis(models.Model):
    """An Analysis holds the forecasts and alerts for a recording as it was at `revision`."""

    recording = models.OneToOneField(Recording, models.CASCADE, primary_key=True)
    revision = models.PositiveBigIntegerField()
    at = models.DateTimeField()
    settings = models.JSONField()
    model = models.ForeignKey(TrainedModel, models.PROTECT, null=True, related_name="+")
    findings = models.JSONField(default=dict, help_text="Alerts, samples set aside, restarts.")
    packed = models.BinaryField(help_text="Forecasts, bounds and errors, as `feature:part`.")
    error = models.TextField(blank=True)

    class Meta:
        verbose_name_plural = "analyses"

    def __str__(self) -> str:
        return f"Analysis of recording {self.pk}"

    @property
    def is_current(self) -> bool:
        return self.revision == self.recording.revision
