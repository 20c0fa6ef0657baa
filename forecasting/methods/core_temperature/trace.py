"""This module defines the input and the output of every method: a `Trace` and a `Band`.

A point is one entry of a trace. A stretch is a run of points with no long gap or lasting step in
it. The suffix `_c` means °C.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from forecasting.methods.core_temperature.cleaning import SMOOTHING_S, Cleaned, clean
from forecasting.methods.core_temperature.recording import CoreRecording
from similarity.arrays import Floats

# Gribok et al. (2010) and Laxminarayan et al. (2015) both sample every five minutes.
STEP_MINUTES = 5
STEP_S = 60.0 * STEP_MINUTES
HORIZONS_MINUTES = (10, 15, 20, 25, 30)
# The noise that ridge penalties guard against: half the ±0.1 °C of the pills of Gribok (2010).
SENSOR_NOISE_C = 0.05


@dataclass(frozen=True)
class Trace:
    """A Trace is a cleaned recording, thinned to at most one point a minute.

    It consists of unbroken stretches. A long gap, or a jump that persists, begins a new one.
    """

    seconds: Floats
    values_c: Floats
    began_seconds: Floats
    """For each point, when its unbroken stretch began. Nothing is read from before that."""

    @classmethod
    def of(cls, recording: CoreRecording) -> Self:
        """Clean a recording and return its trace."""
        seconds = np.asarray(recording.seconds, dtype=float)
        temperatures_c = np.asarray(recording.temperatures_c, dtype=float)
        return cls.of_cleaned(seconds, temperatures_c, clean(seconds, temperatures_c))

    @classmethod
    def of_cleaned(cls, seconds: Floats, temperatures_c: Floats, cleaned: Cleaned) -> Self:
        """Make a point of each minute's first usable sample, and of each stretch's first.

        Its value is the mean of the last `SMOOTHING_S` seconds, so no later sample can change it.
        """
        times, begins = seconds[cleaned.followed], cleaned.begins[cleaned.followed]
        points = np.flatnonzero(begins | (np.diff(times // 60, prepend=-np.inf) > 0))
        # For each point, the sample that began its stretch, and the first sample of its mean.
        first = np.maximum.accumulate(np.where(begins[points], points, 0))
        since = np.maximum(np.searchsorted(times, times[points] - SMOOTHING_S, "right"), first)
        # Sum in whole units of 0.0001 °C. These add up exactly, so a mean does not depend on where
        # the running total began.
        totals = np.cumsum(np.r_[0.0, (temperatures_c[cleaned.followed] * 1e4).round()])
        means = (totals[points + 1] - totals[since]) / (points + 1 - since)
        return cls(times[points], means.round() / 1e4, times[first])

    @property
    def history_minutes(self) -> Floats:
        """How long each point's stretch has lasted."""
        return (self.seconds - self.began_seconds) / 60

    def stretches(self) -> list[slice]:
        """Return the points of each unbroken stretch, as slices."""
        starts = np.flatnonzero(self.seconds == self.began_seconds).tolist()
        return [slice(*edges) for edges in pairwise([*starts, len(self.seconds)])]

    def before(self, minutes: ArrayLike) -> Floats:
        """Return the temperature that long before each point, as (points, lags), or NaN."""
        times = self.seconds[:, None] - 60 * np.asarray(minutes)
        return np.where(times >= self.began_seconds[:, None], self.at(times), np.nan)

    def after(self, minutes: float) -> Floats:
        """Return the temperature that long after each point, or NaN beyond its stretch's end.

        This reads the future, so only training and scoring may use it.
        """
        times = self.seconds + 60 * minutes
        last = np.searchsorted(self.began_seconds, self.began_seconds, "right") - 1
        return np.where(times <= self.seconds[last], self.at(times), np.nan)

    def at(self, seconds: Floats) -> Floats:
        """Return the temperature at any times, by interpolation."""
        if not len(self.seconds):
            return np.full(seconds.shape, np.nan)
        return np.asarray(np.interp(seconds, self.seconds, self.values_c))


@dataclass(frozen=True)
class Band:
    """A Band holds the forecast made at each point of a trace, with its 95% interval, or NaN."""

    value_c: Floats
    lower_95_c: Floats
    upper_95_c: Floats


def weigh(rows: Floats, weights: ArrayLike) -> Floats:
    """Return the dot product of `rows` and `weights` along the last axis, with broadcasting.

    With `@`, a row's rounding can depend on how many rows there are. Here it cannot, so analysing
    part of a recording gives exactly the same numbers as analysing the whole.
    """
    return np.asarray((np.ascontiguousarray(rows) * np.asarray(weights)).sum(axis=-1))


def stored(numbers: ArrayLike) -> tuple[float, ...]:
    """Return fitted numbers as a model keeps them: immutable, and short in JSON."""
    return tuple(np.asarray(numbers, dtype=float).round(7).tolist())
