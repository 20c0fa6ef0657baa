"""One patient's daily means of one measure, and their preparation for the search."""

import math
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
        known = self.until(as_of)
        if len(known) and not math.isnan(known[-1]):
            return self.first_day + timedelta(len(known) - 1)
        measured = np.flatnonzero(~np.isnan(known))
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
        if days <= end <= len(by_day):
            return by_day[end - days : end].astype(float)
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
    """Join each row's measured days by straight lines; at either end, hold the nearest value."""
    filled = np.array(means, dtype=float, order="C")
    rows = filled.reshape(-1, filled.shape[-1])
    # With its ends filled, no row's line reaches into the next.
    each, known = np.arange(len(rows)), ~np.isnan(rows)
    rows[:, 0] = rows[each, known.argmax(axis=1)]
    rows[:, -1] = rows[each, -1 - known[:, ::-1].argmax(axis=1)]
    days = rows.ravel()
    gaps, measured = np.flatnonzero(unknown := np.isnan(days)), np.flatnonzero(~unknown)
    days[gaps] = np.interp(gaps, measured, days[measured])
    return filled


def bridgeable(means: Floats, longest_gap_days: int) -> Mask:
    """Days that were measured, or lie in a short gap between two that were."""
    short = ~np.isnan(means)
    first, after = np.flatnonzero(np.diff(short, prepend=True, append=True)).reshape(-1, 2).T
    is_bridged = (after - first <= longest_gap_days) & (first > 0) & (after < len(means))
    short[~short] = is_bridged.repeat(after - first)
    return short


def reduce_noise(windows: Floats) -> Floats:
    """A ¼, ½, ¼ filter that stays inside each window, so it cannot read a later day."""
    windows = np.ascontiguousarray(windows)
    # As one long row, which is several times as quick, and then the two ends of each again.
    smooth: Floats = 2.0 * windows
    days, sums, last = windows.ravel(), smooth.ravel(), windows.shape[-1] - 1
    sums[1:] += days[:-1]
    sums[:-1] += days[1:]
    for day in (0, last):
        before, after = windows[..., max(day - 1, 0)], windows[..., min(day + 1, last)]
        smooth[..., day] = before + 2 * windows[..., day] + after
    smooth /= 4
    return smooth
