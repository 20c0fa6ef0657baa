"""How far a measure moved after a change of medication, against what was to be expected without it.

Doses are changed after a high week, and a high week is followed by a lower one anyway. So the
months before the change and days 8 to 28 after it are fitted together, as

    y(t) = usual + response · [t is after] + spell(t) + noise(t)

by generalised least squares. Spells are an AR(1). Several sizes and lengths of spell are tried,
and each counts by its likelihood: a steady patient is expected to return to their usual level,
and one who drifts to stay nearer their last weeks. The week that prompted the change was picked
for being unusual, so it may have an offset of its own.
"""

import itertools
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from forecasting.methods.daily.filters import PRIOR_DAYS
from forecasting.methods.daily.history import History, relative_noise
from similarity.arrays import Floats

FIRST_DAY, LAST_DAY = 8, 28
DAYS_BEFORE = 120
FEWEST_DAYS = 4
"""This many days must be measured, both before the change and after it."""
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
    """A Response is the estimated change and its interval, in the measure's unit. A fall is < 0."""

    change: float
    lower_95: float
    upper_95: float
    days_before: int
    days_after: int


def estimate_response(
    history: History, day: date, *, as_of: date, typical_noise: float
) -> Response | None:
    """Estimate the response to a change on `day`, once 28 days have passed.

    Return None before then, or if too few days were measured on either side.

    The days after end at the history's next change of medication.
    """
    if (as_of - day).days < LAST_DAY:
        return None
    offsets = np.arange(1 - DAYS_BEFORE, LAST_DAY + 1)
    end = day + timedelta(LAST_DAY)
    means = history.recent(end, len(offsets))
    others = np.array(sorted({(each.day - day).days for each in history.changes} - {0}), dtype=int)
    used = ~np.isnan(means) & ((offsets <= 0) | (offsets >= FIRST_DAY))
    used &= offsets <= others[others > 0].min(initial=LAST_DAY)
    days, after = offsets[used], offsets[used] > 0
    if min(after.sum(), (~after).sum()) < FEWEST_DAYS:
        return None

    noise = np.diag(relative_noise(history.recent_sittings(end, len(offsets)), used)[used])
    apart = abs(days[:, None] - days)
    # Each earlier change is a step of unknown size, which takes a week.
    taken = np.clip((days[:, None] - others[others < 0]) / FIRST_DAY, 0, 1)
    last_week = (days > -7) & ~after
    steps = _STEP_VARIANCE * taken @ taken.T + _LAST_WEEK_VARIANCE * np.outer(last_week, last_week)
    design = np.column_stack([np.ones(len(days)), after])
    fits = [
        _fit(means[used], design, share * fade**apart + (1 - share) * noise + steps, typical_noise)
        for share, fade in _SPELLS
    ]
    likelihoods, changes, variances = np.transpose(fits)
    weights = np.exp(likelihoods - likelihoods.max())
    change = np.average(changes, weights=weights)
    reach = 1.96 * np.average(variances + (changes - change) ** 2, weights=weights) ** 0.5
    value, lower, upper = np.round([change, change - reach, change + reach], 1).tolist()
    return Response(value, lower, upper, int((~after).sum()), int(after.sum()))


def _fit(
    means: Floats, design: Floats, covariance: Floats, typical_noise: float
) -> tuple[float, float, float]:
    """Return the restricted log-likelihood, the response, and its variance."""
    root = np.linalg.cholesky(covariance)
    whitened = np.linalg.solve(root, np.column_stack([design, means]))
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
