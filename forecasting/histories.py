"""Stored daily series as the methods want them."""

from collections.abc import Iterator

import numpy as np

from forecasting.methods.daily.history import History
from patients.formats.values import POSSIBLE
from patients.models import DailySeries


def read_history(series: DailySeries) -> History | None:
    """None if the series is damaged: no readings could have given it."""
    if not series.is_readable:
        return None
    lowest, highest = POSSIBLE[series.measure]
    if np.any((series.means < lowest) | (series.means > highest)):
        return None
    return History(series.patient_id, series.first_day, series.means)


def all_histories(measure: str) -> Iterator[History]:
    """Every sound series of a measure, always in the same order."""
    for series in DailySeries.objects.filter(measure=measure).order_by("patient").iterator():
        if history := read_history(series):
            yield history
