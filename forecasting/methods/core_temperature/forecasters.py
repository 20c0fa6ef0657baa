"""This module lists the core-temperature methods, and runs any of them by name.

`damped` carries on part of the recent trend, and `direct` is a regression on recent changes. `ar5`
and `butterworth_ar` are the autoregressive models of two papers. `last` repeats the present
temperature, and has no interval.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from forecasting.methods.core_temperature import direct
from forecasting.methods.core_temperature.autoregression import (
    AR5_ORDER,
    AR5_Z,
    Autoregression,
    windows_of,
)
from forecasting.methods.core_temperature.butterworth import (
    BUTTERWORTH_Z,
    FILTER_MEMORY,
    real_time_windows,
)
from forecasting.methods.core_temperature.damped import (
    BUILT_IN,
    MEMORY_MINUTES,
    WAIT_MINUTES,
    DampedFit,
)
from forecasting.methods.core_temperature.trace import HORIZONS_MINUTES, STEP_MINUTES, Band, Trace

METHODS = ("damped", "direct", "ar5", "butterworth_ar", "last")
DEFAULT_METHOD, DEFAULT_HORIZON_MINUTES = METHODS[0], 20


def check_choice(methods: Sequence[str], horizon_minutes: int) -> None:
    """Raise ValueError for a method or a horizon that does not exist."""
    for method in methods:
        if method not in METHODS:
            raise ValueError(f"Unknown method {method!r}. Choose from {', '.join(METHODS)}.")
    if horizon_minutes not in HORIZONS_MINUTES:
        raise ValueError(f"The horizon must be one of {HORIZONS_MINUTES} minutes.")


@dataclass(frozen=True)
class Forecasters:
    """Forecasters holds the fitted numbers of every method."""

    direct: tuple[direct.DirectFit, ...]
    """One for each of `HORIZONS_MINUTES`."""
    ar5: Autoregression
    butterworth_ar: Autoregression
    damped: tuple[DampedFit, ...] = BUILT_IN
    """One for each of `HORIZONS_MINUTES`."""

    def forecast(self, trace: Trace, method: str, horizon_minutes: int) -> Band:
        """Return a method's forecast at each point of the trace."""
        check_choice([method], horizon_minutes)
        if method == "damped":
            return self.damped[HORIZONS_MINUTES.index(horizon_minutes)].forecast(trace)
        if method == "direct":
            return self.direct[HORIZONS_MINUTES.index(horizon_minutes)].forecast(trace)
        if method == "ar5":
            return self.ar5.forecast(windows_of(trace, AR5_ORDER), horizon_minutes, z=AR5_Z)
        if method == "butterworth_ar":
            windows = real_time_windows(trace, self.butterworth_ar.order)
            return self.butterworth_ar.forecast(windows, horizon_minutes, z=BUTTERWORTH_Z)
        no_bound = np.full(len(trace.seconds), np.nan)
        return Band(trace.values_c, no_bound, no_bound)

    def wait_minutes(self, method: str) -> int:
        """Return the unbroken history that a method needs before its first forecast."""
        return {
            "damped": WAIT_MINUTES,
            "direct": direct.WAIT_MINUTES,
            "ar5": (AR5_ORDER - 1) * STEP_MINUTES,
            "butterworth_ar": (self.butterworth_ar.order - 1) * STEP_MINUTES,
            "last": 0,
        }[method]

    def memory_minutes(self, method: str) -> int:
        """Return how far back a point can lie and still change a method's forecast."""
        if method == "butterworth_ar":
            return (self.butterworth_ar.order + FILTER_MEMORY) * STEP_MINUTES
        # Of the other methods, `damped` looks furthest back.
        return MEMORY_MINUTES
