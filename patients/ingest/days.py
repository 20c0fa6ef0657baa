"""Recompute single days of the daily series. The cost does not grow with a patient's history.

A daily series holds one patient's daily means of one measure. This is used when stored readings
begin or cease to count, which can leave a day with no reading at all.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from patients.ingest.storing import stored_around
from patients.instants import instant_us
from patients.measures import MEASURES
from patients.models import Patient, Reading
from patients.series import Days, Measurements, store_days, summarise_days


def as_measurements(readings: Sequence[Reading]) -> Measurements:
    """Return model instances as the arrays that the daily series are computed from."""
    return Measurements(
        np.array([each.patient_id for each in readings], np.int64),
        np.array([instant_us(each.measured_at) for each in readings], np.int64),
        np.array([each.values.in_order() for each in readings], float).reshape(-1, len(MEASURES)),
    )


def recompute_days(changed: Measurements, patients: Mapping[int, Patient]) -> None:
    """Recompute the daily means of the days on which the `changed` readings lie.

    Call it when readings begin or cease to count. The caller must hold the patients' lock.
    """
    if not len(changed):
        return
    stored = stored_around(changed[changed.order()])
    # Copies with no values mark which days to summarise, without adding to any mean.
    blank = replace(changed, values=np.full_like(changed.values, np.nan))
    counted = Measurements.joined(stored[stored.states == Reading.State.ACTIVE], blank)
    # `left` has the means of the readings that still count. `touched` lists every day and measure
    # of the changed readings, including those with nothing left.
    left = summarise_days(patients, counted, on_days_of=blank)
    touched = summarise_days(patients, changed, on_days_of=changed)
    store_days({key: _with_emptied_days(days, left.get(key)) for key, days in touched.items()})


def _with_emptied_days(touched: Days, left: Days | None) -> Days:
    """Return the `touched` days with their means from `left`, or empty where no reading is left."""
    means, sittings = np.full_like(touched.means, np.nan), np.zeros_like(touched.sittings)
    if left:
        _, places, own = np.intersect1d(touched.numbers, left.numbers, return_indices=True)
        means[places], sittings[places] = left.means[own], left.sittings[own]
    return Days(touched.numbers, means, sittings)
