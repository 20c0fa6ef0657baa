"""This module is the method `butterworth_ar` of Gribok et al. (2010).

A zero-phase low-pass filter smooths the temperatures, and a regularised autoregressive (AR) model
forecasts from them. Equation numbers are the paper's. A window is a row of temperatures five
minutes apart, the newest first, and `order` is how many of them the AR model reads.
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
# Half the interval's width in standard deviations: the paper's Z, in equation 4.
BUTTERWORTH_Z = 2.98
# How many samples before the AR window are filtered with it. The paper filters the whole past, but
# older samples have next to no effect on the window.
FILTER_MEMORY = 48


def smooth(samples: Floats) -> Floats:
    """Apply equation 1 forward and backward along the first axis, from Gustafsson's initial states.

    The best straight line is taken out and put back. The paper says that a line passes
    unchanged, but the initial states alone would flatten its newest end.
    """
    from scipy.signal import detrend, filtfilt

    detrended = detrend(samples, axis=0)
    return np.asarray(samples - detrended + filtfilt(*_filter(), detrended, axis=0, method="gust"))


def real_time_windows(trace: Trace, order: int) -> Floats:
    """Return each point's window, smoothed from only what was known at that point.

    The result is (points, order). A row is NaN if the point has too little history.
    """
    raw = windows_of(trace, order + FILTER_MEMORY)
    lengths = np.isfinite(raw).sum(axis=1)
    windows = np.full((len(raw), order), np.nan)
    # Points with equally long histories share a smoothing matrix. Multiply their samples,
    # (points, 1, length), by the matrix rows of the newest samples, (order, length).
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
    """Fit the model on offline-filtered data, as the paper does.

    Its interval is calibrated on real-time forecasts, since those are what users get.
    """
    smoothed = np.concatenate([windows_of(filtered_offline(trace), order + 1) for trace in traces])
    # `anchored` makes the coefficients sum to 1. Without it, a model that is trained on people who
    # warm up would forecast that a steady person warms up too.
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
