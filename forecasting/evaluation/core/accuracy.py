"""This module tabulates the core-temperature forecasts' errors and their intervals' coverage.

Each person is forecast by models that were fitted on other people (`HeldOut`). A trace is a cleaned
recording, and a band holds the forecast and interval made at each of its points.
"""

from collections.abc import Sequence

import numpy as np

from forecasting.evaluation.core.cells import cell, mean_of_known, root_mean_square
from forecasting.evaluation.core.held_out import HeldOut
from forecasting.evaluation.findings import Table
from forecasting.methods.core_temperature.autoregression import windows_of
from forecasting.methods.core_temperature.butterworth import filtered_offline
from forecasting.methods.core_temperature.trace import HORIZONS_MINUTES, Band
from similarity.arrays import Floats

OFFLINE = "butterworth_ar (offline)"


def accuracy_table(people: Sequence[HeldOut], methods: Sequence[str], minutes: int) -> Table:
    """Return each method's error and coverage at a horizon of `minutes`."""
    traces = [trace for person in people for trace in person.traces]
    truth = _truth(people, minutes)
    smoothed = np.concatenate([filtered_offline(trace).after(minutes) for trace in traces])
    last = np.concatenate([trace.values_c for trace in traces])

    forecasts = {method: _joined(people, method, minutes) for method in methods}
    note = (
        "Against measured temperature, at up to a point a minute. The ratio is to the last value "
        "on the same points. Left out: points that came before the method had enough history."
    )
    if "butterworth_ar" in methods:
        forecasts[OFFLINE] = _offline(people, minutes)
        note += (
            f" butterworth_ar has order {people[0].forecasters.butterworth_ar.order}; its offline "
            "form sees the future and is for comparison only."
        )

    rows = []
    for method, band in forecasts.items():
        made = np.isfinite(truth + band.value_c)
        error = root_mean_square(band.value_c - truth)
        reference = root_mean_square((last - truth)[made])
        inside = (truth >= band.lower_95_c) & (truth <= band.upper_95_c)
        rows.append(
            [
                method,
                str(made.sum()),
                str((np.isfinite(truth) & ~made).sum()),
                cell(error, ".3f"),
                cell(error / reference if reference else np.nan, ".3f"),
                cell(root_mean_square(band.value_c - smoothed), ".3f"),
                cell(mean_of_known(inside[made & np.isfinite(band.upper_95_c)]), ".1%"),
                cell(mean_of_known((band.upper_95_c - band.lower_95_c)[made]), ".2f"),
            ]
        )
    header = ["Method", "Points", "Left out", "RMSE °C", "Ratio", "RMSE to filtered °C"]
    header += ["95% cover", "Width °C"]
    return Table(f"Core temperature {minutes} minutes ahead", header, rows, note)


def horizons_table(people: Sequence[HeldOut], methods: Sequence[str]) -> Table:
    """Return each method's error at every horizon."""

    def error(method: str, minutes: int) -> str:
        return cell(root_mean_square(errors_of(people, method, minutes)), ".3f")

    return Table(
        "RMSE in °C by horizon",
        ["Method", *(f"{minutes} min" for minutes in HORIZONS_MINUTES)],
        [[method, *(error(method, minutes) for minutes in HORIZONS_MINUTES)] for method in methods],
        "Each method on the points that it could forecast.",
    )


def errors_of(people: Sequence[HeldOut], method: str, minutes: int) -> Floats:
    """Return the forecast less the truth at every point, or NaN where either is missing."""
    return _joined(people, method, minutes).value_c - _truth(people, minutes)


def _truth(people: Sequence[HeldOut], minutes: int) -> Floats:
    return np.concatenate([trace.after(minutes) for person in people for trace in person.traces])


def _joined(people: Sequence[HeldOut], method: str, minutes: int) -> Band:
    """Return the forecasts of all the recordings, laid end to end."""
    bands = [band for person in people for band in person.bands(method, minutes)]
    return Band(*np.hstack([(band.value_c, band.lower_95_c, band.upper_95_c) for band in bands]))


def _offline(people: Sequence[HeldOut], minutes: int) -> Band:
    """Return what `butterworth_ar` forecasts when its filter may see the future."""
    values = []
    for person in people:
        model = person.forecasters.butterworth_ar
        for trace in person.traces:
            values.append(model.predict(windows_of(filtered_offline(trace), model.order), minutes))
    value = np.concatenate(values)
    return Band(value, np.full_like(value, np.nan), np.full_like(value, np.nan))
