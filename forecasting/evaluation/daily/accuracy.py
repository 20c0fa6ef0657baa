"""How wrong each method was: per person first, then averaged, so that everyone counts once."""

from dataclasses import dataclass

import numpy as np

from forecasting.evaluation.daily.replay import Answers, Replay
from forecasting.methods.daily.calibration import MIN_DAYS_FOR_A_MEAN
from forecasting.methods.daily.history import fill_gaps, reduce_noise
from similarity.arrays import Floats, Ints, Mask

MIN_ORIGINS_PER_PERSON = 3


@dataclass(frozen=True)
class Accuracy:
    """By figure, one number per person; NaN where it is undefined for that person."""

    by_person: dict[str, Floats]
    correlations: Floats
    """Against raw days, at each origin where it is defined: the paper's box plot."""

    def __getitem__(self, figure: str) -> float:
        return float(mean_of_known(self.by_person[figure]))


def has_outcome(replay: Replay) -> Mask:
    enough: Mask = (~np.isnan(replay.truth)).sum(axis=1) >= MIN_DAYS_FOR_A_MEAN
    return enough


def comparable(replay: Replay) -> Mask:
    """Origins with an outcome and an answer from every method that ever gave one."""
    shared = has_outcome(replay)
    for answers in replay.answers.values():
        if (answers.answered & has_outcome(replay)).any():
            shared &= answers.answered
    owners, counts = np.unique(replay.owners[shared], return_counts=True)
    return shared & np.isin(replay.owners, owners[counts >= MIN_ORIGINS_PER_PERSON])


def accuracy(replay: Replay, answers: Answers, origins: Mask) -> Accuracy:
    owners, truth, past = replay.owners[origins], replay.truth[origins], replay.past[origins]
    columns = {name: column[origins] for name, column in answers.columns.items()}
    error = columns["value"] - truth
    days = np.hstack([past, truth])
    smoothed = reduce_noise(np.array([fill_gaps(row) for row in days]))[:, past.shape[1] :]
    by_origin = {
        "day_mae": mean_of_known(abs(error)),
        "mean_mae": abs(mean_of_known(error)),
        "mse": mean_of_known(error**2),
        "mape": mean_of_known(100 * abs(error) / truth),
        "r_raw": correlation(columns["value"], truth),
        "r_smoothed": correlation(columns["value"], smoothed),
    }
    for percent in (80, 95):
        lower, upper = columns[f"lower_{percent}"], columns[f"upper_{percent}"]
        inside = np.where(np.isnan(truth + lower), np.nan, (lower <= truth) & (truth <= upper))
        by_origin[f"cover_{percent}"] = mean_of_known(inside)
        by_origin[f"width_{percent}"] = mean_of_known(upper - lower)
    by_person = {name: per_person(figure, owners) for name, figure in by_origin.items()}

    # RMSE as a share of the standard deviation of the person's own days.
    centred = truth - per_person(mean_of_known(truth), owners)[_places(owners), None]
    variance = per_person(mean_of_known(centred**2), owners)
    by_person["nrmse"] = np.sqrt(ratio(by_person.pop("mse"), variance))
    return Accuracy(by_person, by_origin["r_raw"][~np.isnan(by_origin["r_raw"])])


def correlation(forecasts: Floats, truth: Floats) -> Floats:
    """Pearson's r of each row over its measured days; NaN where either side is flat."""
    first, second = (side - mean_of_known(side)[:, None] for side in (forecasts + 0 * truth, truth))
    spreads = np.sqrt(mean_of_known(first**2) * mean_of_known(second**2))
    return ratio(mean_of_known(first * second), spreads)


def per_person(figure: Floats, owners: Ints) -> Floats:
    places, known = _places(owners), ~np.isnan(figure)
    return ratio(np.bincount(places, np.where(known, figure, 0)), np.bincount(places, known))


def mean_of_known(numbers: Floats) -> Floats:
    """`nanmean` over the last axis, without its warning when nothing is known."""
    return ratio(np.nansum(numbers, axis=-1), (~np.isnan(numbers)).sum(axis=-1))


def ratio(part: Floats | Ints | float, whole: Floats | Ints | float) -> Floats:
    """NaN where `whole` is nothing but rounding error."""
    divisor = np.asarray(whole, dtype=float)
    return np.asarray(part / np.where(divisor > 1e-9, divisor, np.nan))


def _places(owners: Ints) -> Ints:
    return np.unique(owners, return_inverse=True)[1]
