"""This module estimates a patient's weekly rhythm: how much higher or lower each weekday runs.

A few weeks say little of one person's rhythm, so it counts only as far as the site's patients
have shown one. Rows are (series, days) with NaN where unmeasured.
"""

import numpy as np
from numpy.typing import NDArray

from similarity.arrays import Floats, Ints

# A day is compared with the week around it, if this many of its days were measured.
FEWEST_DAYS_AROUND = 3
# An outlier counts as at most this many standard deviations from its week.
CLIP_SIGMAS = 2.5
# This many uncorrelated pairs of days are added, so that little data gives little rhythm.
PRIOR_PAIRS = 1000


def rhythm_share(means: Floats) -> float:
    """Return the share of a day's variance that its weekday explains, over all these patients.

    It is the correlation between one patient's days on the same weekday.
    """
    sigmas, days, _ = _by_weekday(means)
    # Sum the products of all pairs of days that share a patient and a weekday. The divisor below
    # counts those pairs.
    products = (sigmas.sum(axis=1) ** 2 - (sigmas**2).sum(axis=1)).sum() / 2
    return float(np.clip(products / ((days * (days - 1)).sum() / 2 + PRIOR_PAIRS), 0, 0.9))


def weekday_effects(means: Floats, share: float, *, horizon_days: int) -> Floats:
    """Return each day's weekday effect, as (series, the given days and then those to come)."""
    sigmas, days, sd = _by_weekday(means)
    # Each weekday's mean deviation, shrunk towards zero if it has few days or `share` is small.
    effects: Floats = sd * share * sigmas.sum(axis=1) / (share * days + 1 - share)
    return effects[:, np.arange(-means.shape[1], horizon_days) % 7]


def _by_weekday(means: Floats) -> tuple[Floats, Ints, Floats]:
    """Return how far each day is from the week around it, how many are known, and their spread.

    The first is (series, week, weekday), in the series' own standard deviations and 0 if unknown;
    the second (series, weekday). Weekday 0 is that of the day after the last.
    """
    weeks = (len(means), -1, 7)
    means = np.pad(means, ((0, 0), (-means.shape[1] % 7, 0)), constant_values=np.nan)
    measured = ~np.isnan(means)
    means = np.where(measured, means, 0)
    around = _week_sums(measured)
    known = measured & (around >= FEWEST_DAYS_AROUND)
    apart = known * (means - _week_sums(means) / np.maximum(around, 1))
    days = known.reshape(weeks).sum(axis=1)
    sd = np.sqrt((apart**2).sum(axis=1) / np.maximum(days.sum(axis=1), 1))[:, None]
    return (apart / (sd + 1e-6)).clip(-CLIP_SIGMAS, CLIP_SIGMAS).reshape(weeks), days, sd


def _week_sums(days: NDArray) -> Floats:
    """Return the sum of the 7 days that are centred on each day."""
    running = np.pad(days, ((0, 0), (4, 3))).cumsum(axis=1, dtype=float)
    sums: Floats = running[:, 7:] - running[:, :-7]
    return sums
