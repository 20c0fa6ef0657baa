"""This module is the method `butterworth_ar` of Gribok et al. (2010).

A zero-phase low-pass filter smooths the temperatures, and a regularised autoregressive (AR) model
forecasts from them. Equation numbers are the paper's.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from forecasting.methods.core_temperature.autoregression import (
    Autoregression,
    fit_autoregression,
    windows_of,
)
from forecasting.methods.core_temperature.trace import SENSOR_NOISE_C, STEP_S, Trace, weigh
from similarity.arrays import Floats

FILTER_ORDER = 5
CUTOFF_HZ = 4.25e-4
PAPER_ORDER = 25
BUTTERWORTH_Z = 2.98
# The paper filters the whole past. Samples this far behind the AR window no longer reach it.
FILTER_MEMORY = 48


def smooth(samples: Floats) -> Floats:
    """Apply equation 1 forward and backward along the first axis, from Gustafsson's initial states.

    The best straight line is taken out and put back. The paper says that a line passes
    unchanged, but the initial states alone would flatten its newest end.
    """
    from scipy.signal import detrend, filtfilt

    wiggle = detrend(samples, axis=0)
    return np.asarray(samples - wiggle + filtfilt(*_filter(), wiggle, axis=0, method="gust"))


def real_time_windows(trace: Trace, order: int) -> Floats:
    """Return each point's window, after filtering only what was known at that point."""
    raw = windows_of(trace, order + FILTER_MEMORY)
    lengths = np.isfinite(raw).sum(axis=1)
    windows = np.full((len(raw), order), np.nan)
    for length in np.unique(lengths[lengths >= order]).tolist():
        rows = lengths == length
        windows[rows] = weigh(raw[rows, None, :length], _smoothing_matrix(length)[:order])
    return windows


def filtered_offline(trace: Trace) -> Trace:
    """Return the trace with each unbroken stretch filtered as a whole.

    This sees the future, so it is only for training and comparison.
    """
    values = trace.values_c.copy()
    for stretch in trace.stretches():
        times = trace.seconds[stretch]
        grid = np.arange(times[0], times[-1] + STEP_S, STEP_S)
        if len(grid) > FILTER_ORDER:
            samples = np.interp(grid, times, values[stretch])
            values[stretch] = np.interp(times, grid, smooth(samples))
    return replace(trace, values_c=values)


def fit_butterworth_ar(traces: Sequence[Trace], order: int) -> Autoregression:
    """Fit the model on offline-filtered data, as the paper does, and calibrate its interval on
    real-time forecasts.
    """
    smoothed = np.concatenate([windows_of(filtered_offline(trace), order + 1) for trace in traces])
    # Unanchored, a forward fit on people who warm up would forecast a steady person to warm too.
    fitted = fit_autoregression(smoothed, backward_too=False, anchored=True, noise_c=SENSOR_NOISE_C)
    windows = np.concatenate([real_time_windows(trace, order) for trace in traces])
    return fitted.calibrated(traces, windows, z=BUTTERWORTH_Z)


@cache
def _filter() -> tuple[Floats, Floats]:
    from scipy.signal import butter

    numerator, denominator = butter(FILTER_ORDER, CUTOFF_HZ, fs=1 / STEP_S)
    return numerator, denominator


@cache
def _smoothing_matrix(length: int) -> Floats:
    """Return `smooth` as a matrix, for windows of this length with the newest sample first."""
    return np.ascontiguousarray(smooth(np.eye(length))[::-1, ::-1])
