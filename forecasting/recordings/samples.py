"""This module lists a recording's samples beside their forecasts, for download as CSV."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from forecasting.recordings.analyses import current_analysis
from patients.db.packing import unpack
from patients.models import Recording

COLUMNS = ("seconds", "feature", "measured", "kept", "forecast", "lower_95", "upper_95", "error")


def sample_rows(recording: Recording) -> Iterator[Sequence[object]]:
    """Yield a row of `COLUMNS` for each feature and each time that was measured or forecast.

    `kept` is 1 for a sample that the analysis used, and 0 for one that it set aside. A value that
    does not exist at that time is None.
    """
    samples = recording.arrays()
    analysis = current_analysis(recording)
    found = {"forecast_seconds": np.empty(0)}
    if analysis and not analysis.error:
        found = unpack(analysis.packed)
    seconds = np.union1d(samples["seconds"], found["forecast_seconds"].round(3))

    def spread(values: np.ndarray | None, times: np.ndarray) -> np.ndarray:
        """Place values at their times among all the `seconds`, with NaN elsewhere."""
        column = np.full(len(seconds), np.nan)
        if values is not None:
            column[np.searchsorted(seconds, times.round(3))] = values
        return column

    for name in recording.features:
        measured = spread(samples[name], samples["seconds"])
        kept = spread(found.get(f"{name}:kept"), samples["seconds"])
        value, lower, upper, error = (
            spread(found.get(f"{name}:{part}"), found["forecast_seconds"]).round(4)
            for part in ("value", "lower_95", "upper_95", "error")
        )
        table = np.column_stack([seconds, measured, kept, value, lower, upper, error])
        for time, *numbers in map(np.ndarray.tolist, table):
            yield time, name, *(None if math.isnan(number) else number for number in numbers)
