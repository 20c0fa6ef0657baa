"""This module holds one feature of a recording, and tells what was known of it before each beat."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numba
import numpy as np

from similarity.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class Series:
    """A Series is one feature's samples, one for each beat.

    Row t of what `lags`, `mean`, `moments` and `resolution` return rests only on the samples before
    beat t, so a forecast made from them cannot see the future.
    """

    values: Floats
    """NaN where there is no usable sample."""
    restarts: Mask
    """The samples that end a long gap. Each is still forecast; what preceded it is then dropped."""

    @classmethod
    def of(cls, seconds: Floats, values: Floats, *, gap_seconds: float = math.inf) -> Self:
        """Return a series that restarts after each gap of more than `gap_seconds`."""
        kept = np.flatnonzero(~np.isnan(values))
        restarts = np.zeros(len(values), dtype=bool)
        restarts[kept[1:]] = np.diff(seconds[kept]) > gap_seconds
        return cls(values, restarts)

    @cached_property
    def kept(self) -> Mask:
        return ~np.isnan(self.values)

    @cached_property
    def seen(self) -> Ints:
        """How many samples were kept before each beat."""
        return np.cumsum(self.kept) - self.kept

    @cached_property
    def run(self) -> Ints:
        """How many samples were kept before each beat, since the last restart."""
        dropped = np.maximum.accumulate(np.where(self.restarts, self.seen, 0))
        return np.asarray(self.seen - _one_beat_later(dropped, 0))

    @cached_property
    def last(self) -> Floats:
        """The latest usable sample before each beat."""
        return self.lags(1)[:, 0]

    def lags(self, depth: int) -> Floats:
        """Return the latest samples before each beat as (beats, depth), newest first.

        Where there are fewer than `depth` since the last restart, the oldest is repeated.
        """
        samples = np.concatenate(([np.nan], self.values[self.kept]))
        back = np.minimum(np.arange(depth), np.maximum(self.run - 1, 0)[:, None])
        return samples[self.seen[:, None] - back]

    def mean(self, depth: int) -> Floats:
        """Return the plain mean of the latest `depth` samples, or of as many as there are."""
        real = np.arange(depth) < np.maximum(self.run, 1)[:, None]
        return np.asarray(self.lags(depth).mean(axis=1, where=real))

    def moments(self, memory_beats: float) -> tuple[Floats, Floats]:
        """Return the mean and standard deviation before each beat, with old samples fading."""
        mean, sd = np.empty((2, len(self.values)))
        _fade(self.values, self.restarts, float(memory_beats), mean, sd)
        return mean, sd

    def resolution(self) -> Floats:
        """Return the smallest change so far from one sample to the next, or infinity before any."""
        steps = np.abs(self.values - self.last)
        smallest = np.minimum.accumulate(np.where(steps > 0, steps, np.inf))
        return _one_beat_later(smallest, np.inf)


def _one_beat_later(array: np.ndarray, first: float) -> np.ndarray:
    later = np.roll(array, 1)
    later[:1] = first
    return later


@numba.njit(cache=True)
def _fade(values: Floats, restarts: Mask, memory: float, means: Floats, sds: Floats) -> None:
    """Fill `means` and `sds` with the fading moments as they stood before each beat."""
    mean, variance, count = math.nan, math.nan, 0.0
    for beat in range(len(values)):
        means[beat], sds[beat] = mean, math.sqrt(variance)
        if math.isnan(values[beat]):
            continue
        if count == 0 or restarts[beat]:
            mean, variance, count = values[beat], 0.0, 1.0
            continue
        if count < memory:
            count += 1
        # m ← m + d/n,  s² ← (1 − 1/n)(s² + d²/n): Welford's update, until n reaches the memory
        distance = values[beat] - mean
        mean += distance / count
        variance = (1 - 1 / count) * (variance + distance * distance / count)
