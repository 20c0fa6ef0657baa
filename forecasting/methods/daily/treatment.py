"""This module estimates how far a measure moved in response to a change of medication.

Doses are changed after a high week, and a high week is followed by a lower one anyway. So the
months before the change and days 8 to 28 after it are fitted together, as

    y(t) = usual + response · [t is after] + spell(t) + noise(t)

by generalised least squares. A spell is a passing deviation from the usual level, which shrinks
by a fixed share each day (an AR(1) process). Several sizes and lengths of spell are tried,
and each counts by its likelihood: a steady patient is expected to return to their usual level,
and one who drifts to stay nearer their last weeks. The week that prompted the change was picked
for being unusual, so it may have an offset of its own.

Changes that lie under 8 days apart cannot be told apart, so they are judged as one: "before" ends
at the first of them, and days 8 to 28 are counted from the last.
"""

import bisect
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
from scipy.linalg import solve_triangular

from forecasting.methods.daily.filters import PRIOR_DAYS
from forecasting.methods.daily.history import History, relative_noise
from similarity.arrays import Floats

FIRST_DAY, LAST_DAY = 8, 28
"""The days after a change on which its response is measured."""
PROVISIONAL_DAY = 14
"""The day after a change from which there is a provisional response."""
DAYS_BEFORE = 120
FEWEST_DAYS = 4
"""So many days must have been measured before the change, and as many after it."""
# A spell's share of the variance, and what is left of it after a day.
_SPELLS = [
    (0.0, 0.0),
    *itertools.product((0.15, 0.35, 0.6), (0.5, 0.8, 0.93, 0.98)),
    *((0.75, 0.99), (0.88, 0.99)),
]
# As shares of a day's variance: the offset of the last week, and the step at an earlier change.
_LAST_WEEK_VARIANCE, _STEP_VARIANCE = 0.5, 9.0


@dataclass(frozen=True)
class Response:
    """A Response is how far the measure moved, in its own unit. A fall is negative."""

    change: float
    lower_95: float
    upper_95: float
    days_before: int
    days_after: int
    final: bool = True
    """It is False while more days may still come in."""


@dataclass(frozen=True)
class Adjustment:
    """An Adjustment is a change of medication, or several that are judged as one."""

    first_day: date
    last_day: date
    earlier_days: tuple[date, ...]
    """The days of the earlier changes that can have moved the measure in the days before."""
    period_end: date
    """The last day of the response: day 28, or the day of the next change if that is sooner."""

    @property
    def period_start(self) -> date:
        """Return the first of the days before the change that are fitted."""
        return self.first_day - timedelta(DAYS_BEFORE - 1)


def adjustments(change_days: Sequence[date]) -> dict[date, Adjustment]:
    """Group a patient's changes, and return for each day the adjustment that it belongs to."""
    days = sorted(set(change_days))
    groups: list[list[date]] = []
    for day in days:
        if groups and (day - groups[-1][-1]).days < FIRST_DAY:
            groups[-1].append(day)
        else:
            groups.append([day])
    found: dict[date, Adjustment] = {}
    for group, following in itertools.zip_longest(groups, groups[1:]):
        first, last = group[0], group[-1]
        end = min(last + timedelta(LAST_DAY), following[0] if following else date.max)
        # An older change has had all of its effect before the fitted days begin.
        oldest = first - timedelta(DAYS_BEFORE + FIRST_DAY)
        earlier = days[bisect.bisect(days, oldest) : bisect.bisect_left(days, first)]
        found |= dict.fromkeys(group, Adjustment(first, last, tuple(earlier), end))
    return found


def estimate_response(
    history: History, day: date, *, as_of: date, typical_noise: float
) -> Response | None:
    """Return the response to the change on `day`, with any others under 8 days from it.

    It is None until day 14, or if too few days were measured on either side.
    """
    adjustment = adjustments([day, *(change.day for change in history.changes)])[day]
    return response_to(adjustment, history, as_of=as_of, typical_noise=typical_noise)


def response_to(
    adjustment: Adjustment, history: History, *, as_of: date, typical_noise: float
) -> Response | None:
    """Return the response to an adjustment, from the days up to `as_of`."""
    if (as_of - adjustment.last_day).days < PROVISIONAL_DAY:
        return None
    end = min(adjustment.period_end, as_of)
    # Days are numbered from the adjustment's first change.
    offsets = np.arange(1 - DAYS_BEFORE, (end - adjustment.first_day).days + 1)
    first_day_after = (adjustment.last_day - adjustment.first_day).days + FIRST_DAY
    means = history.recent(end, len(offsets))
    used = ~np.isnan(means) & ((offsets <= 0) | (offsets >= first_day_after))
    days, after = offsets[used], offsets[used] > 0
    if min(after.sum(), (~after).sum()) < FEWEST_DAYS:
        return None

    noise = np.diag(relative_noise(history.recent_sittings(end, len(offsets)), used)[used])
    apart = abs(days[:, None] - days)
    lags = np.arange(len(offsets))
    # Each earlier change is a step of unknown size, which takes a week.
    earlier = np.array([(day - adjustment.first_day).days for day in adjustment.earlier_days])
    taken = np.clip((days[:, None] - earlier) / FIRST_DAY, 0, 1)
    last_week = (days > -7) & ~after
    steps = _STEP_VARIANCE * taken @ taken.T + _LAST_WEEK_VARIANCE * np.outer(last_week, last_week)
    # The two unknowns are the usual level and the response. All else is in the covariance.
    design = np.column_stack([np.ones(len(days)), after])
    fits = []
    for share, fade in _SPELLS:
        covariance = share * (fade**lags)[apart] + (1 - share) * noise + steps
        fits.append(_fit(means[used], design, covariance, typical_noise))
    # Average the fits by their likelihood. Their disagreement widens the 95% interval.
    likelihoods, changes, variances = np.transpose(fits)
    weights = np.exp(likelihoods - likelihoods.max())
    change = np.average(changes, weights=weights)
    reach = 1.96 * np.average(variances + (changes - change) ** 2, weights=weights) ** 0.5
    value, lower, upper = np.round([change, change - reach, change + reach], 1).tolist()
    is_final = as_of >= adjustment.period_end
    return Response(value, lower, upper, int((~after).sum()), int(after.sum()), is_final)


def _fit(
    means: Floats, design: Floats, covariance: Floats, typical_noise: float
) -> tuple[float, float, float]:
    """Return the restricted log-likelihood, the response, and its variance."""
    root = np.linalg.cholesky(covariance)
    whitened = solve_triangular(root, np.column_stack([design, means]), lower=True)
    x, y = whitened[:, :-1], whitened[:, -1]
    spread = np.linalg.inv(x.T @ x)
    fitted = spread @ x.T @ y
    # σ² is unknown too. As in `level`, the typical noise counts as a few days of the patient's.
    degrees = len(y) - len(fitted) + PRIOR_DAYS
    squares = ((y - x @ fitted) ** 2).sum() + PRIOR_DAYS * typical_noise**2
    likelihood = (np.log(np.linalg.det(spread)) - degrees * np.log(squares)) / 2
    return (
        likelihood - np.log(root.diagonal()).sum(),
        fitted[1],
        spread[1, 1] * squares / (degrees - 2),
    )
