"""A patient's usual level of a measure, which every rule on their own history compares with.

It is the median of the 90 days before those under judgement, so it never sees the future, and an
illness of a few weeks hardly moves it. A flag keeps the level that it was raised with for as long
as it is live, so that a longer illness does not become usual either.
"""

import math
from dataclasses import dataclass
from datetime import date
from statistics import median

import numpy as np
from numpy.typing import NDArray

USUAL_DAYS = 90
# Someone who measures twice a week has a usual level after four weeks.
MIN_DAYS_FOR_USUAL = 8
# The rules on slow changes judge the last two weeks, which may already hold the change.
USUAL_ENDS_DAYS_AGO = 14
# A value this near the usual level is itself usual.
USUAL_WITHIN = {"systolic": 10, "pulse": 10, "spo2": 2}


def usual_level(earlier_days: NDArray[np.float64]) -> float | None:
    """Return the usual level, or None if too few days were measured.

    `earlier_days` are the daily means before those under judgement, oldest first, with NaN for a
    day that was not measured.
    """
    measured = [mean for mean in earlier_days[-USUAL_DAYS:].tolist() if not math.isnan(mean)]
    return round(median(measured), 2) if len(measured) >= MIN_DAYS_FOR_USUAL else None


@dataclass(frozen=True)
class DailyMeans:
    """DailyMeans are all of a patient's daily means of one measure, with NaN where unmeasured."""

    first_day: date
    means: NDArray[np.float64]

    def before(self, day: date, count: int = USUAL_DAYS) -> NDArray[np.float64]:
        """Return the `count` days before `day`, oldest first."""
        end = (day - self.first_day).days
        start = end - count
        stored = self.means[max(start, 0) : max(end, 0)]
        days = np.full(count, np.nan)
        # Days before `first_day`, or after the last stored one, stay NaN.
        days[max(-start, 0) :][: len(stored)] = stored
        return days
