"""Export a night's forecasts as CSV."""

from forecasting.methods.daily.results import FORECAST_COLUMNS
from forecasting.models import Forecast, Run
from patients.formats.spreadsheet import Writable, write_csv


def export_forecasts(out: Writable, run: Run | None) -> None:
    """Write a row for each forecast day of a run. With no run, write the header alone."""
    # A row with a `cause` has no numbers: it only says why there is no forecast.
    forecasts = (
        Forecast.objects.filter(run=run, cause="").select_related("patient").prefetch_related("run")
    )
    rows = (
        (
            each.patient.identifier,
            each.measure,
            each.method,
            each.run.as_of,
            *day.values(),
            each.direction,
            each.chance_high,
            each.chance_low,
        )
        for each in forecasts.defer("similar", "precedents", "parts", "explanation")
        .order_by("patient", "-measure", "method")
        .iterator(2000)
        for day in each.days()
    )
    write_csv(out, (*FORECAST_COLUMNS, "direction", "chance_high", "chance_low"), rows)
