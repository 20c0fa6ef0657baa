"""This module measures how noise, lost samples and slow sampling hurt each method.

Each fault is added to the raw core temperatures, which are then cleaned and forecast as usual. The
forecasts are scored against the recording without the fault.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from forecasting.evaluation.core.cells import cell, root_mean_square
from forecasting.evaluation.core.held_out import HeldOut
from forecasting.evaluation.findings import Table
from forecasting.methods.core_temperature.recording import CoreRecording
from forecasting.methods.core_temperature.trace import STEP_S, Trace
from similarity.arrays import Floats

# The accuracy of the pills of Gribok et al. (2010).
NOISE_C, LOST_SHARE = 0.1, 0.25

# What each fault adds to the samples at these times. NaN loses one.
FAULTS: dict[str, Callable[[Floats, np.random.Generator], Floats]] = {
    "As recorded": lambda seconds, _: np.zeros(len(seconds)),
    f"Noise of {NOISE_C} °C": lambda seconds, rng: rng.normal(0, NOISE_C, len(seconds)),
    f"{LOST_SHARE:.0%} lost": lambda seconds, rng: np.where(
        rng.random(len(seconds)) < LOST_SHARE, np.nan, 0
    ),
    "Every 5 minutes": lambda seconds, _: np.where(
        np.diff(seconds // STEP_S, prepend=-np.inf) > 0, 0, np.nan
    ),
}


def poor_sensors_table(
    people: Sequence[HeldOut],
    recordings: Sequence[CoreRecording],
    methods: Sequence[str],
    minutes: int,
) -> Table:
    """Return each method's error when the recordings are spoilt by each of `FAULTS`."""
    raw = {(recording.patient, recording.name): recording for recording in recordings}
    rng = np.random.default_rng(0)
    columns = []
    for fault in FAULTS.values():
        errors = []
        for person in people:
            for name, clean in zip(person.names, person.traces, strict=True):
                sent = raw[person.patient, name]
                spoilt = sent.temperatures_c + fault(sent.seconds, rng)
                trace = Trace.of(replace(sent, temperatures_c=spoilt))
                truth = np.interp(trace.seconds, clean.seconds, clean.after(minutes))
                bands = (person.forecasters.forecast(trace, each, minutes) for each in methods)
                errors.append([band.value_c - truth for band in bands])
        columns.append([cell(root_mean_square(each), ".3f") for each in np.hstack(errors)])
    return Table(
        "RMSE in °C with a poorer sensor",
        ["Method", *FAULTS],
        list(zip(methods, *columns, strict=True)),
        "Against the recordings as they are, with models fitted on those. The faults are seeded.",
    )
