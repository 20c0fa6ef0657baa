"""Ideas that `blend` does without, kept runnable so that a clinic can test them on its own data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from forecasting.methods.daily.batch import Batch
from forecasting.methods.daily.calibration import DEFAULT_WEIGHTS
from forecasting.methods.daily.catalogue import Method, blend
from forecasting.methods.daily.history import History
from forecasting.methods.daily.library import PatternLibrary
from forecasting.methods.daily.results import DailyForecast, Outcome
from similarity.arrays import Floats
from similarity.preparation import fill_gaps

# An effect is drawn towards zero as if this many days had shown none.
PRIOR_DAYS = 10


@dataclass(frozen=True)
class Clinic:
    """Each list is indexed by owner."""

    systolic: list[History]
    diastolic: list[History]
    share_after_noon: list[History]


def methods(clinic: Clinic) -> dict[str, Method]:
    def weekday(history: History, as_of: date) -> Floats:
        residuals = _residuals(history.until(as_of))
        weekdays = np.arange(len(residuals) + 8) % 7
        known = ~np.isnan(residuals)
        sums, counts = (
            np.bincount(weekdays[:-8][known], each, 7) for each in (residuals[known], None)
        )
        return (sums / (counts + PRIOR_DAYS))[weekdays]

    def time_of_day(history: History, as_of: date) -> Floats:
        """What a day owes to having more evening readings than usual."""
        late = clinic.share_after_noon[history.owner].until(as_of)
        late = np.nan_to_num(late - np.nanmean(late))
        slope = np.nansum(late * _residuals(history.until(as_of))) / (
            (late**2).sum() + PRIOR_DAYS / 4
        )
        return np.append(slope * late, np.zeros(8))

    return {
        "blend, weekday effects": _without(weekday),
        "blend, morning and evening": _without(time_of_day),
        "blend, both pressures": lambda batch: _both_pressures(batch, clinic),
    }


def _residuals(means: Floats) -> Floats:
    week = np.convolve(np.pad(fill_gaps(means), 3, "edge"), np.ones(7) / 7, "valid")
    return means - week


def _without(effect: Callable[[History, date], Floats]) -> Method:
    """Take an effect out of the past, blend, and put it back into the next 8 days."""

    def method(batch: Batch) -> list[Outcome]:
        as_of, adjusted, coming = batch.context.as_of, [], []
        for history in batch.histories:
            sizes = effect(history, as_of)
            adjusted.append(replace(history, means=history.until(as_of) - sizes[:-8]))
            coming.append(sizes[-8:])
        blends = blend(Batch(adjusted, batch.context))
        return [
            DailyForecast(each.values + size) if isinstance(each, DailyForecast) else each
            for each, size in zip(blends, coming, strict=True)
        ]

    return method


def _both_pressures(batch: Batch, clinic: Clinic) -> list[Outcome]:
    """Find patterns by the shape of both pressures' sum, and take what their systolic did next."""
    as_of, settings = batch.context.as_of, batch.settings
    sums = [
        History(high.owner, high.first_day, high.means + low.means)
        for high, low in zip(clinic.systolic, clinic.diastolic, strict=True)
    ]
    matches = PatternLibrary(sums, as_of, settings).search(
        [sums[each.owner] for each in batch.histories], 30
    )
    outcomes: list[Outcome] = []
    for row, level in enumerate(batch.level.values):
        found, advice = matches.found[row], np.zeros(8)
        for owner, first_day in zip(
            matches.owners[row, found], matches.first_days[row, found], strict=True
        ):
            days = fill_gaps(clinic.systolic[owner].recent(date.fromordinal(first_day + 39), 40))
            advice += (batch.matches.level[row] + days[32:] - days[:32].mean() - level) / 30
        outcomes.append(DailyForecast(level + DEFAULT_WEIGHTS[0] * advice))
    return outcomes
