"""A method's answer as a database row."""

from collections.abc import Iterable

from django.conf import settings

from forecasting.methods.daily.measures import MEASURES
from forecasting.methods.daily.results import Direction, NoForecast, Outcome
from forecasting.models import Forecast, Run
from forecasting.similar import to_stored
from patients.flags.thresholds import chance_above
from patients.limits import Limits
from patients.models import Patient

_KEY = ["patient", "run", "measure", "method"]


def forecast_row(
    outcome: Outcome,
    *,
    run: Run,
    patient: int,
    measure: str,
    method: str,
    limits: Limits,
    month_mean: float,
) -> Forecast:
    row = Forecast(run_id=run.pk, patient_id=patient, measure=measure, method=method)
    if isinstance(outcome, NoForecast):
        row.cause, row.reason = outcome.cause, outcome.reason
        return row
    mean = float(outcome.values.mean())
    row.mean = round(mean, 2)
    row.direction = Direction.of(mean - month_mean, notable=MEASURES[measure].notable_change)
    if outcome.mean_sd:
        row.mean_sd = round(outcome.mean_sd, 3)
        for side, limit in limits.of_mean(measure).items():
            above = chance_above(limit, mean, outcome.mean_sd)
            setattr(row, f"chance_{side}", round(above if side == "high" else 1 - above, 3))
    row.columns = outcome.columns()
    row.parts = outcome.stored_parts()
    row.explanation = outcome.explanation
    row.similar = [to_stored(history) for history in outcome.similar]
    return row


def store_rows(rows: list[Forecast]) -> None:
    """A night that is run again replaces its rows in place."""
    # The library may be older than an erasure.
    lenders = {each["owner"] for row in rows for each in row.similar}
    if erased := lenders - set(Patient.objects.filter(pk__in=lenders).values_list("pk", flat=True)):
        for row in rows:
            row.similar = [each for each in row.similar if each["owner"] not in erased]
    results = [each.name for each in Forecast._meta.fields if each.name not in ("id", *_KEY)]
    Forecast.objects.bulk_create(
        rows, update_conflicts=True, unique_fields=_KEY, update_fields=results
    )


def prune_rows(patients: Iterable[int], run: Run) -> None:
    """Forecasts are the one thing that is pruned; the runs keep their counts and accuracy."""
    old = Run.objects.filter(as_of__lt=run.as_of - settings.KEEP_FORECASTS)
    Forecast.objects.filter(patient__in=patients, run__in=old).delete()
