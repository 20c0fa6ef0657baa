"""How a run went."""

from collections import Counter
from dataclasses import dataclass

from django.db.models import Count, QuerySet

from forecasting.methods.daily.results import Cause
from forecasting.models import Chunk, Forecast, Run

MAX_FAILURES_LISTED = 50


@dataclass(frozen=True)
class Failure:
    patient: str | None
    """None where a whole chunk failed."""
    reason: str


@dataclass(frozen=True)
class Progress:
    done: int
    failed: int
    total: int


@dataclass(frozen=True)
class Summary:
    chunks: Progress
    patients: int
    patients_forecast: int
    forecasts: int
    without_forecast: dict[str, int]
    """By cause. Like `forecasts`, it counts each measure and method."""
    failures: list[Failure]


def progress(run: Run) -> Progress:
    statuses = Counter(run.chunks.values_list("status", flat=True))
    return Progress(statuses[Chunk.Status.DONE], statuses[Chunk.Status.FAILED], statuses.total())


def summarise(run: Run, visible: QuerySet[Forecast]) -> Summary:
    """Counts and names come from `visible` alone, so they tell nothing of other care teams."""
    forecasts = visible.filter(run=run)
    causes = dict(forecasts.values_list("cause").annotate(Count("pk")).order_by("cause"))
    failures = [
        Failure(None, f"A chunk of the {chunk.job} job failed: {chunk.error}")
        for chunk in run.chunks.filter(status=Chunk.Status.FAILED)[:MAX_FAILURES_LISTED]
    ]
    if Cause.FAILED in causes:
        failed = forecasts.filter(cause=Cause.FAILED).values_list("patient__identifier", "reason")
        failures += [Failure(*row) for row in failed.distinct()[:MAX_FAILURES_LISTED]]
    return Summary(
        chunks=progress(run),
        patients=forecasts.values("patient").distinct().count(),
        patients_forecast=forecasts.filter(cause="").values("patient").distinct().count(),
        forecasts=causes.pop("", 0),
        without_forecast=causes,
        failures=failures,
    )
