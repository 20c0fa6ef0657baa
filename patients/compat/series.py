"""Daily means as they were before sittings were counted beside them."""

from collections.abc import Mapping, Sequence

import numpy as np

from patients.arrays import Floats, Integers
from patients.ingest.days import as_measurements, recompute_days
from patients.models import Patient, Reading
from patients.series import Days, Measurements, store_days, summarise_days

DailyMeans = dict[tuple[int, str], tuple[Integers, Floats]]


def daily_means(
    patients: Mapping[int, Patient], readings: Measurements, *, on_days_of: Measurements
) -> DailyMeans:
    summarised = summarise_days(patients, readings, on_days_of=on_days_of)
    return {key: (days.numbers, days.means) for key, days in summarised.items()}


def store_daily_means(changes: DailyMeans) -> None:
    store_days(
        {key: Days(days, means, np.ones_like(days)) for key, (days, means) in changes.items()}
    )


def add_to_series(readings: Sequence[Reading], patients: Mapping[int, Patient]) -> None:
    recompute_days(as_measurements(readings), patients)
