"""`level`: a bank of small Kalman filters, weighted by how well each has fitted this patient.

Each filter sees a day's mean as

    y(t) = level(t) + disturbance(t) + noise(t)

where the level is a random walk and the disturbance a fading AR(1). The filters differ in how
fast the level drifts and how long a disturbance lasts, so the bank learns each patient's pace.
Variances are in units of the patient's own σ², which each filter estimates as it goes.
"""

import itertools
import math
from dataclasses import dataclass

import numba
import numpy as np

from similarity.arrays import Floats

_DRIFTS = (1e-4, 1e-3, 4e-3, 0.015, 0.06, 0.25)
_DISTURBANCES = ((0.0, 0.0), (0.25, 0.5), (0.5, 0.5), (0.25, 0.85), (0.5, 0.85))
# One column per filter: the level's daily variance, the disturbance's share of σ², its AR weight.
BANK = np.array([(q, *d) for q, d in itertools.product(_DRIFTS, _DISTURBANCES)]).T.copy()

CLIP_SIGMAS = 2.5
# What a measured day still counts after the next one: the bank remembers about 100 of them.
MEMORY = 0.99
# The typical noise of the measure counts as this many days of the patient's own.
PRIOR_DAYS = 4.0
# Fit is judged by Student's t, so that one wild day does not decide between filters.
TAIL_DEGREES = 7


@dataclass(frozen=True)
class LevelForecast:
    values: Floats
    """(series, horizon)"""
    sd: Floats
    """(series, horizon): of a day's measured mean."""
    mean_sd: Floats
    """(series,): of the mean over the horizon's measured days."""


def forecast_level(means: Floats, *, horizon_days: int, typical_noise: float) -> LevelForecast:
    """Forecast each row of (series, days), NaN where unmeasured. No row may be all NaN."""
    state = _run_filters(np.ascontiguousarray(means), BANK, typical_noise**2)
    level, disturbance, p_ll, p_ld, p_dd, scale, fit = state.transpose(1, 0, 2)[..., None]
    weights = np.exp(fit - fit.max(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)

    # From here on, arrays are (series, filter, days ahead).
    drift, share, fade = BANK[..., None]
    ahead = np.arange(1, horizon_days + 1)
    left = fade**ahead
    expected = level + disturbance * left
    variance = p_ll + 2 * left * p_ld + left**2 * (p_dd - share) + drift * ahead + 1

    # The horizon's mean: each day's shock reaches the days from it to the end.
    mean_left = left.mean(axis=-1, keepdims=True)
    drift_reach = ((ahead / horizon_days) ** 2).sum()
    fade_reach = (((1 - left) / (1 - fade) / horizon_days) ** 2).sum(axis=-1, keepdims=True)
    # Noise averages out only over the days that the patient is likely to measure.
    adherence = (~np.isnan(means[:, -4 * horizon_days :])).mean(axis=1)[:, None, None]
    mean_variance = (
        (p_ll + 2 * mean_left * p_ld + mean_left**2 * p_dd)
        + (drift * drift_reach + share * (1 - fade**2) * fade_reach)
        + (1 - share) / np.maximum(horizon_days * adherence, 1)
    )

    values, sd = _mixture(weights, expected, scale * variance)
    _, mean_sd = _mixture(weights, expected.mean(axis=-1, keepdims=True), scale * mean_variance)
    return LevelForecast(values, sd, mean_sd[:, 0])


def _mixture(weights: Floats, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """Mean and standard deviation over the filters; their disagreement adds to the latter."""
    mean = (weights * means).sum(axis=1)
    return mean, np.sqrt((weights * (variances + (means - mean[:, None]) ** 2)).sum(axis=1))


@numba.njit(cache=True)
def _run_filters(means: Floats, bank: Floats, prior_variance: float) -> Floats:
    """Return (series, 7, filters): the state, its covariance, σ² and the log-likelihood."""
    drift, share, fade = bank[0], bank[1], bank[2]
    states = np.zeros((len(means), 7, len(drift)))
    for series in range(len(means)):
        state = states[series]
        level, disturbance, p_ll, p_ld, p_dd = state[0], state[1], state[2], state[3], state[4]
        scale, fit = state[5], state[6]
        squares = np.zeros(len(drift))
        days, started = 0.0, False
        for y in means[series]:
            if not started:
                if not math.isnan(y):
                    # The exact posterior after one day, given no prior idea of the level.
                    for k in range(len(drift)):
                        level[k], p_ll[k], p_ld[k], p_dd[k] = y, 1.0, -share[k], share[k]
                        scale[k] = prior_variance
                    started = True
                continue

            for k in range(len(drift)):
                # x ← F x,  P ← F P Fᵀ + Q
                disturbance[k] *= fade[k]
                p_ll[k] += drift[k]
                p_ld[k] *= fade[k]
                p_dd[k] = fade[k] ** 2 * (p_dd[k] - share[k]) + share[k]
            if math.isnan(y):
                continue

            days = MEMORY * days + 1
            for k in range(len(drift)):
                # v = y − H x,  S = H P Hᵀ + R
                surprise = y - level[k] - disturbance[k]
                with_level, with_disturbance = p_ll[k] + p_ld[k], p_ld[k] + p_dd[k]
                s = with_level + with_disturbance + 1 - share[k]
                variance = s * scale[k]
                tail = (1 + surprise**2 / variance / TAIL_DEGREES) ** (TAIL_DEGREES + 1)
                fit[k] = MEMORY * fit[k] - math.log(variance * tail) / 2

                limit = CLIP_SIGMAS * math.sqrt(variance)
                surprise = min(max(surprise, -limit), limit)
                # x ← x + K v,  P ← P − K S Kᵀ,  with K = P Hᵀ / S
                level[k] += with_level / s * surprise
                disturbance[k] += with_disturbance / s * surprise
                p_ll[k] -= with_level**2 / s
                p_ld[k] -= with_level * with_disturbance / s
                p_dd[k] -= with_disturbance**2 / s

                squares[k] = MEMORY * squares[k] + surprise**2 / s
                scale[k] = (PRIOR_DAYS * prior_variance + squares[k]) / (PRIOR_DAYS + days)
        # σ² is itself an estimate: widen it to the variance of Student's t.
        for k in range(len(drift)):
            scale[k] *= (PRIOR_DAYS + days) / (PRIOR_DAYS + days - 2)
    return states
