"""Measure a method's errors: for each person first, then averaged, so that everyone counts once.

An origin is one patient on one night of the replay. Arrays are (origins, days): `past` holds the
daily means up to that night, and `truth` those that followed, with NaN where unmeasured.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from forecasting.evaluation.daily.replay import Answers, Replay
from forecasting.methods.daily.calibration import MIN_DAYS_FOR_A_MEAN
from similarity.arrays import Floats, Ints, Mask
from similarity.preparation import fill_gaps, reduce_noise

MIN_ORIGINS_PER_PERSON = 3


@dataclass(frozen=True)
class Accuracy:
    """An Accuracy holds each figure for each person, or NaN. Indexing it gives a figure's mean."""

    by_person: dict[str, Floats]
    correlations: Floats
    """The correlation with the raw days at each origin that has one, for the paper's box plot."""

    def __getitem__(self, figure: str) -> float:
        return float(mean_of_known(self.by_person[figure]))


def has_outcome(replay: Replay) -> Mask:
    """Return which origins were followed by enough measured days to have a mean."""
    enough: Mask = (~np.isnan(replay.truth)).sum(axis=1) >= MIN_DAYS_FOR_A_MEAN
    return enough


def comparable(replay: Replay) -> Mask:
    """Return the origins with an outcome and an answer from every method that ever gave one."""
    shared = has_outcome(replay)
    for answers in replay.answers.values():
        if (answers.answered & has_outcome(replay)).any():
            shared &= answers.answered
    return of_people_with(MIN_ORIGINS_PER_PERSON, shared, replay)


def of_people_with(fewest: float, origins: Mask, replay: Replay) -> Mask:
    """Leave out people with too few of these origins, who would count as much as anyone."""
    counts: Ints = pd.Series(origins).groupby(replay.owners).transform("sum").to_numpy()
    return origins & (counts >= fewest)


def month_means(replay: Replay) -> Answers:
    """Return the baseline's answers: the mean of the last 32 days."""
    return Answers.of_values(mean_of_known(replay.past)[:, None] + np.zeros_like(replay.truth))


def accuracy(replay: Replay, answers: Answers, origins: Mask) -> Accuracy:
    """Measure the errors of one method's answers at the chosen origins."""
    owners, truth, past = replay.owners[origins], replay.truth[origins], replay.past[origins]
    values = answers.values[origins]
    error = values - truth
    days = np.hstack([past, truth])
    smoothed = reduce_noise(np.array([fill_gaps(row) for row in days]))[:, past.shape[1] :]
    own_mean = pd.Series(mean_of_known(truth)).groupby(owners).transform("mean").to_numpy()
    # MAE is the mean absolute error: of single days, and of the mean over the forecast days. MAPE
    # is the same for days in percent, MSE the mean squared error, and r Pearson's correlation.
    by_origin = {
        "day_mae": mean_of_known(abs(error)),
        "mean_mae": abs(mean_of_known(error)),
        "mse": mean_of_known(error**2),
        "variance": mean_of_known((truth - own_mean[:, None]) ** 2),
        "mape": mean_of_known(100 * ratio(abs(error), abs(truth))),
        "r_raw": correlation(values, truth),
        "r_smoothed": correlation(values, smoothed),
    }
    for percent in (80, 95):
        lower, upper = answers.bounds(percent)
        by_origin[f"cover_{percent}"] = mean_of_known(inside(replay, answers, percent)[origins])
        by_origin[f"width_{percent}"] = mean_of_known((upper - lower)[origins])
    by_person = {name: per_person(figure, owners) for name, figure in by_origin.items()}
    # RMSE as a share of the standard deviation of the person's own days.
    by_person["nrmse"] = np.sqrt(ratio(by_person.pop("mse"), by_person.pop("variance")))
    return Accuracy(by_person, by_origin["r_raw"][~np.isnan(by_origin["r_raw"])])


def inside(replay: Replay, answers: Answers, percent: int) -> Floats:
    """Return 1 for each day inside its interval, 0 outside, and NaN if either is unknown."""
    truth, (lower, upper) = replay.truth, answers.bounds(percent)
    return np.where(np.isnan(truth + lower), np.nan, (lower <= truth) & (truth <= upper))


def correlation(forecasts: Floats, truth: Floats) -> Floats:
    """Return Pearson's r of each row over its measured days, or NaN where either side is flat."""
    # Centre both sides. Adding 0 * truth blanks the forecasts of the days that were not measured.
    first, second = (side - mean_of_known(side)[:, None] for side in (forecasts + 0 * truth, truth))
    spreads = np.sqrt(mean_of_known(first**2) * mean_of_known(second**2))
    return ratio(mean_of_known(first * second), spreads)


def per_person(figure: Floats, owners: Ints) -> Floats:
    """Average a figure over each owner's origins."""
    return np.asarray(pd.Series(figure).groupby(owners).mean())


def mean_of_known(numbers: Floats) -> Floats:
    """Return `nanmean` over the last axis, without its warning when nothing is known."""
    return ratio(np.nansum(numbers, axis=-1), (~np.isnan(numbers)).sum(axis=-1))


def ratio(part: Floats | Ints | float, whole: Floats | Ints | float) -> Floats:
    """Return `part` / `whole`, or NaN where `whole` is nothing but rounding error."""
    divisor = np.asarray(whole, dtype=float)
    return np.asarray(part / np.where(divisor > 1e-9, divisor, np.nan))
