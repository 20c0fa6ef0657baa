"""This module finds since when a patient's pressure has been above, or under, its limit.

Each measured day is judged by the mean that `sustained_high` uses: that of the 7 days up to it if
4 of them were measured, and else that of the last 4 measured days.
"""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from patients.arrays import Floats
from patients.rules.thresholds import MIN_DAYS_IN_WEEK, WEEK_DAYS

LONGEST_GAP_DAYS = 14
"""After a longer time without a reading, nobody can say that the pressure stayed where it was."""


@dataclass(frozen=True)
class Spell:
    """A Spell is the unbroken time, up to today, in which a mean was on one side of its limit."""

    is_high: bool
    first_day: date


def current_spell(means: Floats, first_day: date, *, limit: float, today: date) -> Spell | None:
    """Return the spell that these daily means end in, or None if too few recent days tell."""
    # A "place" is an index into `means`, whose first item is `first_day`. `places` are the measured
    # days up to today, and then only those since the last long gap.
    today_place = (today - first_day).days
    places = np.flatnonzero(~np.isnan(means[: max(today_place + 1, 0)]))
    if len(places) == 0 or today_place - places[-1] > LONGEST_GAP_DAYS:
        return None
    gaps = np.flatnonzero(places[1:] - places[:-1] > LONGEST_GAP_DAYS)
    if len(gaps):
        places = places[gaps[-1] + 1 :]
    if len(places) < MIN_DAYS_IN_WEEK:
        return None

    # Window i holds the measured days from starts[i] up to, but not including, stops[i].
    stops = np.arange(MIN_DAYS_IN_WEEK, len(places) + 1)
    week_starts = np.searchsorted(places, places[MIN_DAYS_IN_WEEK - 1 :] - WEEK_DAYS, "right")
    starts = np.minimum(week_starts, stops - MIN_DAYS_IN_WEEK)
    running_totals = np.concatenate([[0], means[places].cumsum()])
    window_means = (running_totals[stops] - running_totals[starts]) / (stops - starts)
    # Rounded, so that float error cannot put a mean of exactly 135 below 135.
    is_high = window_means.round(6) >= limit

    # The spell begins with the first window after the last one that was on the other side.
    on_the_other_side = np.flatnonzero(is_high != is_high[-1])
    first_window = on_the_other_side[-1] + 1 if len(on_the_other_side) else 0
    return Spell(bool(is_high[-1]), first_day + timedelta(int(places[starts[first_window]])))
