"""Cut series into sliding windows, each a past and the future that followed it.

The series are laid end to end in one array, with a gap between each two. A window is then just the
position at which it starts, so that a library of many windows copies no values.

An owner is whoever a series belongs to, such as a patient.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from similarity.arrays import Floats, Ints, Mask
from similarity.preparation import bridgeable, fill_gaps, reduce_noise


@dataclass(frozen=True)
class Series:
    """A Series is one owner's values on consecutive days, with NaN where nothing was measured."""

    owner: int
    first_day: int
    """The number of its first day, on a count that all series share."""
    values: Floats


@dataclass(frozen=True)
class WindowSettings:
    """WindowSettings say how long a window is, and when it has enough data to be used."""

    past_days: int
    future_days: int
    min_measured_days: int
    """How many days of the past must be measured. Half of the future's must be."""
    longest_gap_days: int
    episode_days: int
    """Two windows that start less than this far apart show the same episode."""

    @property
    def days(self) -> int:
        return self.past_days + self.future_days


class Windows:
    """Windows holds the usable windows of some series.

    `days` has all their values with the gaps filled, and `starts` the positions in `days` at which
    a window begins that is complete, has no long gap, and has enough measured days.
    """

    def __init__(self, series: Sequence[Series], settings: WindowSettings) -> None:
        self._settings = settings
        # The gap between two series is too long to be filled, and keeps their windows in different
        # episodes.
        gap = np.full(settings.longest_gap_days + settings.episode_days, np.nan)
        parts = [gap]
        for each in series:
            parts += [each.values, gap]
        values = np.concatenate(parts)
        lengths = np.array([len(each.values) + len(gap) for each in series], dtype=np.int64)
        self._offsets = len(gap) + np.cumsum(lengths) - lengths
        self._owners = np.array([each.owner for each in series], dtype=np.int64)
        self._first_days = np.array([each.first_day for each in series], dtype=np.int64)
        self._in_long_gap = ~bridgeable(values, settings.longest_gap_days)
        self.starts = _usable_starts(~np.isnan(values), self._in_long_gap, settings)
        self.days = fill_gaps(values) if len(self.starts) else np.zeros(settings.days)

    def spans(self) -> Ints:
        """Return (series, 2): each one's first window start, and its last plus 1; 0s if none."""
        edges = np.searchsorted(self.starts, np.append(self._offsets, np.iinfo(np.int64).max))
        has_windows = np.diff(edges) > 0
        spans = np.zeros((len(self._offsets), 2), np.int64)
        spans[has_windows, 0] = self.starts[edges[:-1][has_windows]]
        spans[has_windows, 1] = self.starts[edges[1:][has_windows] - 1] + 1
        return spans

    def pasts(self, starts: Ints) -> Floats:
        """Return the past of each window, with its gaps filled but its noise still in."""
        return sliding_window_view(self.days, self._settings.past_days)[starts]

    def patterns(self, starts: Ints) -> Floats:
        """Return whole windows as shapes: smoothed, and less the mean of their past."""
        whole = sliding_window_view(self.days, self._settings.days)[starts]
        return shapes_of(whole, self._settings.past_days)

    def days_followed(self, starts: Ints) -> Ints:
        """Return how many days follow each window's past before a long gap or the series' end."""
        first_future_days = starts + self._settings.past_days
        breaks = self._breaks[np.searchsorted(self._breaks, first_future_days)]
        followed: Ints = breaks - first_future_days
        return followed

    @cached_property
    def _breaks(self) -> Ints:
        return np.flatnonzero(self._in_long_gap)

    def places(self, starts: Ints) -> Ints:
        """Return the index of the series in which each window lies."""
        return np.searchsorted(self._offsets, starts, side="right") - 1

    def sources(self, starts: Ints) -> tuple[Ints, Ints]:
        """Return each window's owner, and the number of its first day."""
        places = self.places(starts)
        return self._owners[places], self._first_days[places] + starts - self._offsets[places]


def shapes_of(windows: Floats, past_days: int) -> Floats:
    """Smooth each row's past and future separately, and subtract the mean of its past.

    Stored windows are read back through this function, so what it returns must never change.
    """
    pasts, futures = reduce_noise(windows[:, :past_days]), reduce_noise(windows[:, past_days:])
    shapes: Floats = np.hstack([pasts, futures])
    shapes -= pasts.mean(axis=1, keepdims=True)
    return shapes


def _usable_starts(is_measured: Mask, in_long_gap: Mask, settings: WindowSettings) -> Ints:
    count = max(len(is_measured) - settings.days + 1, 0)
    # These pick, for every possible window, its first day, its first future day and its end.
    start, split, end = (slice(day, day + count) for day in (0, settings.past_days, settings.days))
    measured, missing = _running_count(is_measured), _running_count(in_long_gap)
    has_no_long_gap = missing[end] == missing[start]
    has_past = measured[split] - measured[start] >= settings.min_measured_days
    has_future = measured[end] - measured[split] >= settings.future_days / 2
    return np.flatnonzero(has_no_long_gap & has_past & has_future)


def _running_count(days: Mask) -> NDArray[np.int32]:
    """Return how many of the days before each position are true."""
    counts = np.zeros(len(days) + 1, np.int32)
    np.cumsum(days, out=counts[1:])
    return counts
