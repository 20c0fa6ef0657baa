"""This module runs the bank of small Kalman filters behind the method `level`.

Each filter sees a day's mean as

    y(t) = level(t) + disturbance(t) + noise(t)

where the level is a random walk, perhaps with a fading slope, and the disturbance is a passing
deviation that shrinks by a fixed share each day (an AR(1) process). The filters differ in how fast
each part moves, so the one that fits best shows how fast this patient changes. Variances are in
units of the patient's own day-to-day variance σ², which each filter estimates as it goes. A day of
several sittings has less noise, and after a change of medication the level is free to move.

A surprise is a day's mean less the filter's prediction, and "sigmas" are standard deviations.
`paces` are the filters' prior probabilities. The formulas use the usual Kalman symbols: state x,
covariance P, transition F, observation H, process noise Q, measurement noise R and gain K.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numba
import numpy as np

from similarity.arrays import Floats, Mask


class Filter(NamedTuple):
    """A Filter is one guess at how quickly a patient's level and disturbance move."""

    drift: float
    """The level's daily variance."""
    share: float
    """The disturbance's share of σ²; the noise has the rest."""
    fade: float
    """What is left of the disturbance after a day."""
    bend: float = 0.0
    """The slope's daily variance."""
    step_sigmas: float = 3.25
    """Surprises that lean one way by this much are taken for a step, as after a new drug."""


# Pairs of `share` and `fade`.
_DISTURBANCES = ((0.0, 0.0), (0.3, 0.5), (0.3, 0.85), (0.6, 0.8))
BANK = (
    *(Filter(2e-4, *each, step_sigmas=math.inf) for each in _DISTURBANCES),
    *(Filter(q, *each) for q in (2e-4, 2e-3, 0.012, 0.06) for each in _DISTURBANCES),
    Filter(0.3, 0.0, 0.0),
    # Spells of weeks that end in a return to the usual level, which shows across a gap.
    *(Filter(2e-4, *each) for each in ((0.25, 0.97), (0.5, 0.97), (0.7, 0.94))),
    *(Filter(2e-3, 0.2, 0.5, bend) for bend in (3e-5, 2e-4, 1e-3, 5e-3)),
)
# What is left of the slope after a day.
SLOPE_FADE = 0.95
# A wild day counts as this far off when σ² and steps are judged, and as less when the level moves.
CLIP_SIGMAS, MOVE_SIGMAS = 2.5, 1.75
# The lean is a fading sum of surprises, which keeps this share each day. When it passes a filter's
# `step_sigmas`, `STEP_VARIANCE` is added to the level's variance so that the level can jump.
LEAN_MEMORY = 0.75
STEP_VARIANCE = 4.0
# A change of medication moves the level by about 1.2 σ, and each day by this share of what is left.
CHANGE_VARIANCE, CHANGE_PACE = 1.5, 0.3
# Each measured day fades the earlier ones by these: about 300 days judge the fit, and 100 give σ².
FIT_MEMORY, SCALE_MEMORY = 0.997, 0.99
# The typical noise of the measure counts as this many days of the patient's own.
PRIOR_DAYS = 4.0
# Fit is judged by Student's t, so that one wild day does not decide between filters.
TAIL_DEGREES = 7

_FILTERS = len(BANK)
_DRIFT, _SHARE, _FADE, _BEND, _STEP_SIGMAS = np.array(BANK).T.copy()
# The default prior is lower for faster filters, because most patients are steady.
_EASE = (1 + (_DRIFT + 100 * _BEND) / 0.02) ** -0.5
DEFAULT_PACES = tuple((_EASE / _EASE.sum()).tolist())
# The rows of the state array. _L, _S and _D are the level, slope and disturbance, and pairs of
# those letters are their covariances. _SCALE is σ², estimated from _SQUARES, the fading sum of
# squared surprises. _FIT is the fading log-likelihood, and _MISFIT the product of the last few
# days' terms that it has yet to take in. _LEAN detects steps, and _RUN sums the latest surprises of
# one sign.
_L, _S, _D, _LL, _LS, _LD, _SS, _SD, _DD, _SCALE, _FIT, _SQUARES, _LEAN, _RUN, _MISFIT = range(15)
_COVARIANCE = [[_LL, _LS, _LD], [_LS, _SS, _SD], [_LD, _SD, _DD]]
# A logarithm costs as much as the rest of a step, so one serves the product of several days.
_DAYS_PER_LOGARITHM = 4


class Filtered:
    """Filtered holds every filter's state after the last day of each series.

    Indices: n series, f filter, i and j parts of the state, h the days ahead and then their mean.
    """

    def __init__(
        self,
        means: Floats,
        typical_noise: float,
        noise: Floats | None = None,
        changed: Mask | None = None,
    ) -> None:
        """Run the filters over `means`, which is (series, days) with NaN where unmeasured.

        `noise` is each day's noise variance relative to an average day's, and `changed` marks the
        days on which medication changed. Both have the shape of `means`.
        """
        self._states = _run_filters(
            np.ascontiguousarray(means),
            np.ones(means.shape) if noise is None else noise,
            np.zeros(means.shape, dtype=bool) if changed is None else changed,
            float(typical_noise) ** 2,
        )
        self.levels = self._states[:, _L]
        # The sum of the latest surprises that were all on one side, in standard deviations.
        self.runs = self._states[:, _RUN]

    def weights(self, paces: Sequence[float] | Floats) -> Floats:
        """Return each filter's chance of being right for each series, from its prior `paces`."""
        fits = self._states[:, _FIT]
        odds = np.exp(fits - fits.max(axis=1, keepdims=True)) * paces
        weights: Floats = odds / odds.sum(axis=1, keepdims=True)
        return weights

    def see_level(self, level: float, variance: Floats, horizon_days: int) -> Floats:
        """Update the filters with `level`, as one more measurement of each series' level.

        Return how far that moves each filter's mean over the horizon, as a share of the gap.
        """
        states = self._states
        with_level = states[:, _COVARIANCE[0]]
        gains = with_level / (states[:, _LL] + variance / states[:, _SCALE])[:, None]
        states[:, : _D + 1] += gains * (level - self.levels)[:, None]
        states[:, _COVARIANCE] -= gains[:, :, None] * with_level[:, None]
        moved: Floats = np.einsum("fi,nif->nf", _propagation(horizon_days)[0][:, -1], gains)
        return moved

    def ahead(self, noise: Floats) -> tuple[Floats, Floats]:
        """Return the mean and variance (n, f, h) of what will be measured with noise (n, h)."""
        reach, coming = _propagation(noise.shape[1] - 1)
        # Put the filters on the last axis, where the sums run fastest.
        reach, states = reach.transpose(1, 2, 0).copy(), self._states
        expected = np.einsum("hif,nif->nhf", reach, states[:, : _D + 1]).swapaxes(1, 2)
        both = reach[:, :, None] * reach[:, None]
        unknown = np.einsum("hijf,nijf->nhf", both, states[:, _COVARIANCE]).swapaxes(1, 2)
        noise = noise[:, None] * (1 - _SHARE[:, None])
        return expected, self._states[:, _SCALE, :, None] * (unknown + coming + noise)


def _propagation(horizon_days: int) -> tuple[Floats, Floats]:
    """Return how today's state carries forward, H Fʰ, and the variance that future shocks add.

    Both are given for each day ahead, and then for the mean of those days.
    """
    ahead = np.arange(horizon_days + 1)
    climb = (1 - SLOPE_FADE**ahead) / (1 - SLOPE_FADE)
    reach = np.stack(np.broadcast_arrays(1.0, climb, _FADE[:, None] ** ahead), axis=-1)
    shocks = np.stack([_DRIFT, _BEND, _SHARE * (1 - _FADE**2)], axis=-1)[:, None]
    # A shock reaches every day from its own to the last.
    on_a_day, on_the_mean = reach[:, :-1], reach[:, :-1].cumsum(axis=1) / horizon_days
    return (
        np.hstack([reach[:, 1:], reach[:, 1:].mean(axis=1, keepdims=True)]),
        np.hstack(
            [
                (on_a_day**2 * shocks).sum(axis=-1).cumsum(axis=1),
                (on_the_mean**2 * shocks).sum(axis=(1, 2))[:, None],
            ]
        ),
    )


@numba.njit(cache=True, error_model="numpy", fastmath={"contract", "arcp"})
def _run_filters(means: Floats, noise: Floats, changed: Mask, prior_variance: float) -> Floats:
    """Return each series' final state as (series, row, filter)."""
    states = np.zeros((len(means), _MISFIT + 1, _FILTERS))
    for series in range(len(means)):
        # An array of its own, whose known shape lets the compiler run several filters at once.
        x = np.zeros((_MISFIT + 1, _FILTERS))
        # `measured` counts the measured days, and `days` is a fading count of them. `unsettled` is
        # the variance from changes of medication that has yet to be added to the level's.
        measured, days, unsettled = 0, 0.0, 0.0
        for day, y in enumerate(means[series]):
            if measured:
                _predict(x, CHANGE_PACE * unsettled)
            unsettled = (1 - CHANGE_PACE) * unsettled + CHANGE_VARIANCE * changed[series, day]
            if math.isnan(y):
                continue
            if measured:
                days = SCALE_MEMORY * days + 1
                _update(x, y, noise[series, day], PRIOR_DAYS * prior_variance, PRIOR_DAYS + days)
            else:
                _start(x, y, noise[series, day], prior_variance)
            measured += 1
            if measured % _DAYS_PER_LOGARITHM == 0:
                _settle_fit(x)
        _settle_fit(x)
        for k in range(_FILTERS):
            x[_LL, k] += unsettled
            # σ² is itself an estimate: widen it to the variance of Student's t.
            x[_SCALE, k] *= (PRIOR_DAYS + days) / (PRIOR_DAYS + days - 2)
        for row in range(_MISFIT + 1):
            for k in range(_FILTERS):
                states[series, row, k] = x[row, k]
    return states


@numba.njit(inline="always")
def _start(x: Floats, y: float, noise: float, prior_variance: float) -> None:
    """Set the state to the exact posterior after one day, given no prior idea of the level."""
    for k in range(_FILTERS):
        x[_L, k], x[_LD, k], x[_DD, k] = y, -_SHARE[k], _SHARE[k]
        x[_LL, k] = _SHARE[k] + (1 - _SHARE[k]) * noise
        x[_SS, k] = _BEND[k] / (1 - SLOPE_FADE**2)
        x[_SCALE, k], x[_MISFIT, k] = prior_variance, 1.0


@numba.njit(inline="always")
def _predict(x: Floats, change: float) -> None:
    """Move every filter on by one day. `change` is the variance that new medication adds."""
    for k in range(_FILTERS):
        # x ← F x
        x[_L, k] += x[_S, k]
        x[_S, k] *= SLOPE_FADE
        x[_D, k] *= _FADE[k]
        # P ← F P Fᵀ + Q
        x[_LL, k] += 2 * x[_LS, k] + x[_SS, k] + _DRIFT[k] + change
        x[_LS, k] = SLOPE_FADE * (x[_LS, k] + x[_SS, k])
        x[_LD, k] = _FADE[k] * (x[_LD, k] + x[_SD, k])
        x[_SS, k] = SLOPE_FADE**2 * x[_SS, k] + _BEND[k]
        x[_SD, k] *= SLOPE_FADE * _FADE[k]
        x[_DD, k] = _FADE[k] ** 2 * (x[_DD, k] - _SHARE[k]) + _SHARE[k]


@numba.njit(inline="always")
def _update(x: Floats, y: float, noise: float, prior_squares: float, days: float) -> None:
    """Correct every filter with the measured mean `y`, and note how well each foresaw it."""
    for k in range(_FILTERS):
        # v = y − H x,  S = H P Hᵀ + R
        surprise = y - x[_L, k] - x[_D, k]
        s = x[_LL, k] + 2 * x[_LD, k] + x[_DD, k] + (1 - _SHARE[k]) * noise
        sd = math.sqrt(s * x[_SCALE, k])
        sigmas = surprise / sd
        x[_MISFIT, k] *= sd**2 * (1 + sigmas**2 / TAIL_DEGREES) ** (TAIL_DEGREES + 1)

        # One clipped day cannot reach the threshold; a few on the same side can.
        sigmas = min(max(sigmas, -CLIP_SIGMAS), CLIP_SIGMAS)
        x[_RUN, k] = sigmas + (x[_RUN, k] if x[_RUN, k] * sigmas > 0 else 0.0)
        lean = LEAN_MEMORY * x[_LEAN, k] + math.sqrt(1 - LEAN_MEMORY**2) * sigmas
        step = STEP_VARIANCE if abs(lean) > _STEP_SIGMAS[k] else 0.0
        x[_LEAN, k] = 0.0 if step else lean
        x[_LL, k] += step
        per_s = 1 / (s + step)
        clipped = sigmas * sd
        surprise = surprise if step else min(max(sigmas, -MOVE_SIGMAS), MOVE_SIGMAS) * sd

        # x ← x + K v,  P ← P − K S Kᵀ,  with K = P Hᵀ / S
        level, slope, disturbance = (
            x[_LL, k] + x[_LD, k],
            x[_LS, k] + x[_SD, k],
            x[_LD, k] + x[_DD, k],
        )
        x[_L, k] += level * per_s * surprise
        x[_S, k] += slope * per_s * surprise
        x[_D, k] += disturbance * per_s * surprise
        x[_LL, k] -= level * level * per_s
        x[_LS, k] -= level * slope * per_s
        x[_LD, k] -= level * disturbance * per_s
        x[_SS, k] -= slope * slope * per_s
        x[_SD, k] -= slope * disturbance * per_s
        x[_DD, k] -= disturbance * disturbance * per_s

        x[_SQUARES, k] = SCALE_MEMORY * x[_SQUARES, k] + clipped**2 * per_s
        x[_SCALE, k] = (prior_squares + x[_SQUARES, k]) / days


@numba.njit(inline="always")
def _settle_fit(x: Floats) -> None:
    """Add the last few days' misfit to each filter's fading log-likelihood."""
    for k in range(_FILTERS):
        x[_FIT, k] = FIT_MEMORY**_DAYS_PER_LOGARITHM * x[_FIT, k] - math.log(x[_MISFIT, k]) / 2
        x[_MISFIT, k] = 1.0
