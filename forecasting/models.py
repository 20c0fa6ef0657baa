from collections.abc import Iterator
from datetime import date, timedelta

from django.db import models

from forecasting.methods.daily.results import Cause
from patients.access import TeamScoped
from patients.models import Patient

DAY_COLUMNS = ("value", "lower_80", "upper_80", "lower_95", "upper_95")


class Run(models.Model):
    """One night. Running the same night again reopens this row."""

    class Status(models.TextChoices):
        RUNNING = "running"
        COMPLETE = "complete"
        PARTIAL = "partial"

    as_of = models.DateField(unique=True, help_text="The last day whose readings it uses.")
    status = models.CharField(max_length=16, choices=Status)
    settings = models.JSONField()
    starts = models.PositiveIntegerField(default=0, help_text="Counts reruns and resumptions too.")
    started_at = models.DateTimeField()
    finished_at = models.DateTimeField(null=True, blank=True)

    def __str__(self) -> str:
        return f"Night of {self.as_of}"

    def is_newest(self) -> bool:
        """Only the newest night may change flags."""
        return not Run.objects.filter(as_of__gt=self.as_of).exists()


class Chunk(models.Model):
    """One job for one range of patients: the unit that is claimed, committed and retried."""

    class Job(models.TextChoices):
        # In the order of work. Urgent readings never wait for a forecast, nor fail with one.
        READINGS = "readings"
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
    lease_until = models.DateTimeField(null=True, blank=True)
    input_revision = models.BigIntegerField(
        null=True, blank=True, help_text="The sum of its series' revisions when it was claimed."
    )
    error = models.TextField(blank=True)

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["run", "job", "first_patient"], name="chunk_once")
        ]

    def __str__(self) -> str:
        return f"Chunk {self.pk}"

    def patients(self) -> models.QuerySet[Patient]:
        return Patient.objects.filter(pk__range=(self.first_patient, self.last_patient))


class Forecast(models.Model):
    """What one method said of one measure on one night: its numbers, or why it has none."""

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
    columns = models.JSONField(default=dict, help_text="Value and bounds, each a list by day.")
    explanation = models.JSONField(default=dict)
    # Holds other patients' keys and dates. Show it only through `forecasting.similar`.
    similar = models.JSONField(default=list)

    objects = TeamScoped.as_manager()

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["patient", "run", "measure", "method"], name="forecast_once"
            )
        ]

    def __str__(self) -> str:
        return f"Forecast {self.pk}"

    def days(self) -> Iterator[dict[str, date | float | None]]:
        """Each day with its `DAY_COLUMNS`; a bound that the method does not give is None."""
        for place in range(len(self.columns.get("value", []))):
            numbers = {name: column[place] for name, column in self.columns.items()}
            yield (
                {"day": self.run.as_of + timedelta(place + 1)}
                | dict.fromkeys(DAY_COLUMNS)
                | numbers
            )
