"""One patient's daily means of one measure, and their preparation for the search."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from similarity.arrays import Floats, Mask

# The share of a sitting's noise that lasts all day, unless the site's own days say otherwise.
DAYLONG_NOISE = 0.4


class MedicationChange(NamedTuple):
    day: date
    known_on: date
    """When it was recorded, which may be well after `day`."""


@dataclass(frozen=True)
class History:
    owner: int
    first_day: date
    means: Floats
    """One value per day; NaN where nothing was measured."""
    sittings: NDArray[np.integer] | None = None
    """How many each day's mean rests on. None is one a day."""
    changes: tuple[MedicationChange, ...] = ()

    def until(self, as_of: date) -> Floats:
        """The days up to and including `as_of`. Methods read nothing without naming their day."""
        return self.means[: max((as_of - self.first_day).days + 1, 0)]

    def last_measured(self, as_of: date) -> date | None:
        measured = np.flatnonzero(~np.isnan(self.until(as_of)))
        return self.first_day + timedelta(int(measured[-1])) if len(measured) else None

    def recent(self, as_of: date, days: int) -> Floats:
        """Exactly `days` values, the last of them that of `as_of`."""
        return self._window(self.means, as_of, days, np.nan)

    def recent_sittings(self, as_of: date, days: int) -> Floats:
        """The sittings behind each day of `recent`; at least 1, even where it has no mean."""
        if self.sittings is None:
            return np.ones(days)
        return np.maximum(self._window(self.sittings, as_of, days, 1.0), 1)

    def change_ages(self, as_of: date) -> list[int]:
        """How many days before `as_of` each change was made, of those known by then."""
        return [(as_of - each.day).days for each in self.changes if max(each) <= as_of]

    def _window(self, by_day: NDArray, as_of: date, days: int, unknown: float) -> Floats:
        end = (as_of - self.first_day).days + 1
        inside, before_first = by_day[max(end - days, 0) : max(end, 0)], max(days - end, 0)
        window = np.full(days, unknown)
        window[before_first : before_first + len(inside)] = inside
        return window


def relative_noise(sittings: Floats, measured: Mask, daylong: float = DAYLONG_NOISE) -> Floats:
    """The variance of each day's noise, as a share of that of the row's average measured day."""
    noise = daylong + (1 - daylong) / sittings
    relative: Floats = noise / noise.mean(axis=-1, where=measured, keepdims=True)
    return relative


def fill_gaps(means: Floats) -> Floats:
    """Join measured days by straight lines; at either end, hold the nearest value."""
    days = np.arange(len(means))
    measured = ~np.isnan(means)
    filled: Floats = np.interp(days, days[measured], means[measured])
    return filled


def bridgeable(means: Floats, longest_gap_days: int) -> Mask:
    """Days that were measured, or lie in a short gap between two that were."""
    days = np.arange(len(means))
    measured = ~np.isnan(means)
    previous = np.maximum.accumulate(np.where(measured, days, -np.inf))
    following = np.minimum.accumulate(np.where(measured, days, np.inf)[::-1])[::-1]
    short: Mask = following - previous - 1 <= longest_gap_days
    return short


def reduce_noise(windows: Floats) -> Floats:
    """A ¼, ½, ¼ filter that stays inside each window, so it cannot read a later day."""
    padded = np.concatenate([windows[..., :1], windows, windows[..., -1:]], axis=-1)
    smooth: Floats = (padded[..., :-2] + 2 * windows + padded[..., 2:]) / 4
    return smooth
