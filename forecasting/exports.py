"""A night's forecasts as CSV."""

from forecasting.models import DAY_COLUMNS, Forecast, Run
from patients.formats.spreadsheet import Writable, write_csv

FORECAST_COLUMNS = ("patient", "measure", "method", "as_of", "day", *DAY_COLUMNS)


def export_forecasts(out: Writable, run: Run | None) -> None:
    """With no run, the header alone."""
    forecasts = Forecast.objects.filter(run=run, cause="").select_related("patient", "run")
    rows = (
        (each.patient.identifier, each.measure, each.method, each.run.as_of, *day.values())
        for each in forecasts.defer("similar").order_by("patient", "-measure", "method").iterator()
        for day in each.days()
    )
    write_csv(out, FORECAST_COLUMNS, rows)
