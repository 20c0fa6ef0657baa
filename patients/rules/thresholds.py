"""The tests of whether a mean or a forecast is beyond its limit, for the night and the back-test.

A live flag is held until its cause has clearly gone, so that it does not flap around its limit.
"""

import math
from collections.abc import Iterable
from statistics import NormalDist

WEEK_DAYS, MONTH_DAYS = 7, 28
MIN_DAYS_IN_WEEK = 4
# A live flag stays until its level is this far inside the limit. `sustained_high` has its own.
HOLD_WITHIN_MMHG = 3
SUSTAINED_WITHIN_MMHG = 5
RAISE_ABOVE_CHANCE = 0.5
HOLD_ABOVE_CHANCE = 0.35


def week_mean(week: Iterable[float]) -> float | None:
    """Return the mean of seven daily means, or None if too many are NaN (not measured)."""
    days = [mean for mean in week if not math.isnan(mean)]
    # Rounded, so that float error cannot put a mean of exactly 135 below 135.
    return round(math.fsum(days) / len(days), 6) if len(days) >= MIN_DAYS_IN_WEEK else None


def chance_above(limit: float, mean: float, sd: float) -> float:
    """Return the chance that a normally distributed forecast lies above the limit."""
    return 1 - NormalDist(mean, sd).cdf(limit)


def is_beyond(excess_mmhg: float, *, is_live: bool) -> bool:
    """Return whether an excess over a limit raises a flag, or keeps a live one."""
    return excess_mmhg > -HOLD_WITHIN_MMHG if is_live else excess_mmhg >= 0


def is_sustained(excess_mmhg: float, *, is_live: bool) -> bool:
    """Return whether a measured mean raises or keeps a `sustained_high` flag."""
    return excess_mmhg > -SUSTAINED_WITHIN_MMHG if is_live else excess_mmhg >= 0


def is_likely(chance: float, *, is_live: bool) -> bool:
    """Return whether a forecast's chance of passing a limit raises a flag, or keeps a live one."""
    return chance > (HOLD_ABOVE_CHANCE if is_live else RAISE_ABOVE_CHANCE)
