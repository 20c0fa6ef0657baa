"""One patient's daily means of one measure, and their preparation for the search."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from similarity.arrays import Floats, Mask


@dataclass(frozen=True)
class History:
    owner: int
    first_day: date
    means: Floats
    """One value per day; NaN where nothing was measured."""

    def until(self, as_of: date) -> Floats:
        """The days up to and including `as_of`. Methods read a history through this alone."""
        return self.means[: max((as_of - self.first_day).days + 1, 0)]

    def last_measured(self, as_of: date) -> date | None:
        measured = np.flatnonzero(~np.isnan(self.until(as_of)))
        return self.first_day + timedelta(int(measured[-1])) if len(measured) else None

    def recent(self, as_of: date, days: int) -> Floats:
        """Exactly `days` values, the last of them that of `as_of`."""
        known = self.until(as_of)
        start = (as_of - self.first_day).days + 1 - days
        inside, before_first = known[max(start, 0) :], max(-start, 0)
        window = np.full(days, np.nan)
        window[before_first : before_first + len(inside)] = inside
        return window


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
