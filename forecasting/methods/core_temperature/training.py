"""This module fits a core-temperature model on a clinic's recordings.

The same recordings always give the same model.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from forecasting.methods.core_temperature.autoregression import AR5_ORDER, fit_ar5
from forecasting.methods.core_temperature.butterworth import PAPER_ORDER, fit_butterworth_ar
from forecasting.methods.core_temperature.damped import DampedFit, fit_damped
from forecasting.methods.core_temperature.direct import fit_direct
from forecasting.methods.core_temperature.forecasters import METHODS, Forecasters
from forecasting.methods.core_temperature.model import CoreModel
from forecasting.methods.core_temperature.recording import CoreRecording
from forecasting.methods.core_temperature.sprt_fit import fit_sprt
from forecasting.methods.core_temperature.trace import HORIZONS_MINUTES, STEP_MINUTES, Trace
from forecasting.methods.progress import Track, untracked

FEWEST_MINUTES = 120
# The share of a typical recording that `butterworth_ar` may spend waiting for enough history.
LONGEST_WAIT_SHARE = 0.2


class TooLittleTrainingDataError(ValueError):
    """The recordings are too short to train on. The message says how much is needed."""


def train(
    recordings: Iterable[CoreRecording],
    *,
    butterworth_order: int | None = None,
    damped: tuple[DampedFit, ...] | None = None,
    track: Track = untracked,
) -> CoreModel:
    """Fit every method, and the sequential test's (SPRT) alert rule for each method and horizon.

    `butterworth_order` defaults to the highest that the recordings suit, up to the paper's.
    `damped`, if given, is taken as it is.
    """
    ordered = sorted(recordings, key=lambda each: (str(each.patient), str(each.name)))
    traces = [Trace.of(recording) for recording in ordered]
    forecasters = fit_forecasters(traces, butterworth_order=butterworth_order)
    forecasters = replace(forecasters, damped=damped or forecasters.damped)
    sprts = []
    for method in track(METHODS, "Fitting the alert rules"):
        by_horizon = [fit_sprt(traces, forecasters, method, each) for each in HORIZONS_MINUTES]
        sprts.append(tuple(by_horizon))
    return CoreModel(
        forecasters,
        tuple(sprts),
        people=len({recording.patient for recording in ordered}),
        recordings=len(ordered),
        hours=round(sum(_stretch_minutes(traces)) / 60, 1),
    )


def fit_forecasters(traces: Sequence[Trace], *, butterworth_order: int | None) -> Forecasters:
    """Fit every method, without the alert rules."""
    order = suitable_order(traces) if butterworth_order is None else butterworth_order
    if order < AR5_ORDER:
        raise ValueError(f"The order of butterworth_ar must be at least {AR5_ORDER}.")
    # Each example needs a full window before it and the longest horizon after it.
    overhead = (order - 1) * STEP_MINUTES + max(HORIZONS_MINUTES)
    usable = sum(max(minutes - overhead, 0) for minutes in _stretch_minutes(traces))
    if usable < FEWEST_MINUTES:
        raise TooLittleTrainingDataError(
            f"Training needs {FEWEST_MINUTES} minutes of core temperature beyond the first "
            f"{overhead} of each unbroken stretch, such as one recording of "
            f"{FEWEST_MINUTES + overhead} minutes. These recordings have {int(usable)}."
        )
    return Forecasters(
        tuple(fit_direct(traces, minutes) for minutes in HORIZONS_MINUTES),
        fit_ar5(traces),
        fit_butterworth_ar(traces, order),
        fit_damped(traces),
    )


def suitable_order(traces: Sequence[Trace]) -> int:
    """Return the highest order of `butterworth_ar` that the recordings are long enough for.

    Each further coefficient delays the first forecast by five minutes. That delay may take at most
    `LONGEST_WAIT_SHARE` of the median unbroken stretch, unless the order would be below `ar5`'s.
    """
    typical_minutes = np.median(_stretch_minutes(traces) or [0])
    order = int(LONGEST_WAIT_SHARE * typical_minutes / STEP_MINUTES) + 1
    return min(max(order, AR5_ORDER), PAPER_ORDER)


def _stretch_minutes(traces: Sequence[Trace]) -> list[float]:
    return [
        float(np.ptp(trace.seconds[stretch])) / 60
        for trace in traces
        for stretch in trace.stretches()
    ]
