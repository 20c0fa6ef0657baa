"""This module defines a History: one patient's daily means of one measure, oldest first.

It is all that a daily method knows of a patient. A sitting is a group of readings that were taken
one after another.
"""

import math
from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from similarity.arrays import Floats, Mask

# The share of a day's noise variance that more sittings do not average out. This is the default,
# for a site that has not learnt its own.
DAYLONG_NOISE = 0.4


class MedicationChange(NamedTuple):
    """A MedicationChange is a day from which the patient's level may move quickly."""

    day: date
    known_on: date
    """The day on which it was recorded, which may be well after `day`."""


@dataclass(frozen=True)
class History:
    """A History holds one patient's daily means. Its `owner` is the patient's key.

    Every method that reads it takes the day `as_of`, and returns nothing from a later day.
    """

    owner: int
    first_day: date
    means: Floats
    """One value per day; NaN where nothing was measured."""
    sittings: NDArray[np.integer] | None = None
    """How many sittings each day's mean rests on. None means one a day."""
    changes: tuple[MedicationChange, ...] = ()

    def until(self, as_of: date) -> Floats:
        """Return the means of the days up to and including `as_of`."""
        return self.means[: max((as_of - self.first_day).days + 1, 0)]

    def last_measured(self, as_of: date) -> date | None:
        """Return the last day up to `as_of` that has a mean, if any has."""
        known = self.until(as_of)
        if len(known) and not math.isnan(known[-1]):
            return self.first_day + timedelta(len(known) - 1)
        measured = np.flatnonzero(~np.isnan(known))
        return self.first_day + timedelta(int(measured[-1])) if len(measured) else None

    def recent(self, as_of: date, days: int) -> Floats:
        """Return the means of exactly `days` days that end on `as_of`, padded with NaN."""
        return self._window(self.means, as_of, days, np.nan)

    def recent_sittings(self, as_of: date, days: int) -> Floats:
        """Return the sittings behind each day of `recent`. A day with no mean counts as 1."""
        if self.sittings is None:
            return np.ones(days)
        return np.maximum(self._window(self.sittings, as_of, days, 1.0), 1)

    def change_ages(self, as_of: date) -> list[int]:
        """Return how many days before `as_of` each change was made, of those known by then."""
        return [
            (as_of - change.day).days
            for change in self.changes
            if change.day <= as_of and change.known_on <= as_of
        ]

    def _window(self, by_day: NDArray, as_of: date, days: int, unknown: float) -> Floats:
        """Return `days` values that end on `as_of`, with `unknown` outside the history."""
        end = (as_of - self.first_day).days + 1
        if days <= end <= len(by_day):
            return by_day[end - days : end].astype(float)
        inside = by_day[max(end - days, 0) : max(end, 0)]
        before_first = max(days - end, 0)
        window = np.full(days, unknown)
        window[before_first : before_first + len(inside)] = inside
        return window


def relative_noise(sittings: Floats, measured: Mask, daylong: float = DAYLONG_NOISE) -> Floats:
    """Return each day's noise variance, relative to that of the row's average measured day."""
    noise = daylong + (1 - daylong) / sittings
    relative: Floats = noise / noise.mean(axis=-1, where=measured, keepdims=True)
    return relative
