"""This module holds precedents: past stretches whose trend was like a patient's last days.

They may come from anybody's history, and are shown to a clinician with what followed them. They
take no part in any forecast. `similarity.trends` finds them. `wmm` is the wavelet forecasting
method, whose own matches (patterns) older releases showed instead.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import TYPE_CHECKING

import numpy as np

from similarity.arrays import Floats, Ints
from similarity.preparation import fill_gaps, reduce_noise
from similarity.windows import shapes_of

# The search loads numba, which every command would otherwise wait for.
if TYPE_CHECKING:
    from similarity.trends import TrendMatches

MOST_PRECEDENTS = 5
MOST_DAYS_FOLLOWED = 28
# These are the days, counted from 0, that make up the third and fourth week after a precedent.
LATER_DAYS = slice(14, MOST_DAYS_FOLLOWED)
# Version 0.3.0 took its precedents from `wmm`'s patterns, if they had at least this likeness.
LEAST_LIKENESS = 0.6


@dataclass(frozen=True)
class FoundPrecedents:
    """FoundPrecedents holds one patient's precedents, the most alike first.

    Each array has `MOST_PRECEDENTS` places. Where there is no precedent, the owner is `NOT_FOUND`.
    """

    owners: Ints
    first_days: Ints
    """Ordinals, as of `date.toordinal`."""
    differences: Floats
    """How far each trend is from the patient's, in the measure's unit."""
    similarities: Floats
    likenesses: Floats
    """This and `similarities` compare day by day: see `similarity.measure`."""
    future_days: Ints
    """How many of the days that followed may be shown."""
    next_means: Floats
    """The mean of each one's next days, as many as a forecast has, at the patient's level."""


def precedents_of(found: "TrendMatches") -> list[FoundPrecedents]:
    """Split the result of a search into each patient's precedents."""
    matches, past_days = found.matches, found.matches.templates.shape[1]
    futures = matches.patterns[:, :, past_days:]
    # Round the days that followed down to whole weeks, because an exact number could tell when
    # another patient's history was measured.
    whole_weeks = np.minimum(found.days_followed, MOST_DAYS_FOLLOWED) // 7 * 7
    next_means = matches.level[:, None] + futures.mean(axis=-1)
    columns = (
        matches.owners,
        matches.first_days,
        found.differences.round(2),
        matches.similarities(MOST_PRECEDENTS).round(3),
        matches.likenesses(MOST_PRECEDENTS).round(2),
        np.maximum(whole_weeks, futures.shape[-1]),
        np.where(matches.found, next_means, np.nan),
    )
    return list(map(FoundPrecedents, *columns))


def precedent_shape(
    means: Floats,
    start: int,
    past_days: int,
    horizon_days: int,
    future_days: int,
    *,
    decimals: int = 1,
) -> list[float]:
    """Cut a precedent and what followed out of daily means: smoothed, and less its past's mean.

    Stored precedents are read back through this function, so what it returns must never change.
    """
    days = fill_gaps(means)[start : start + past_days + future_days]
    first, later = days[: past_days + horizon_days], days[past_days + horizon_days :]
    # The later days are smoothed apart, so that they do not alter the mean of the first.
    shape = shapes_of(first[None], past_days)[0]
    if len(later):
        shape = np.append(shape, reduce_noise(later) - days[:past_days].mean())
    rounded: list[float] = shape.round(decimals).tolist()
    return rounded


def is_precedent(likeness: float | None) -> bool:
    """Return whether one of `wmm`'s patterns is shown for a night that stored no precedents.

    Nights of version 0.2.0 did not measure likeness, and show every pattern.
    """
    return likeness is None or likeness >= LEAST_LIKENESS


def limit_passed(
    future: Sequence[float], *, level: float, limits: Mapping[str, float]
) -> str | None:
    """Return "high" or "low" if what followed a precedent would pass that limit, else None.

    `future` is relative to the precedent's own mean, so its mean is added to the patient's `level`.
    """
    mean = level + fmean(future)
    for side, limit in limits.items():
        if mean >= limit if side == "high" else mean < limit:
            return side
    return None
