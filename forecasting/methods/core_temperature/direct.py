"""This module is the method `direct`, which regresses the coming change on recent changes.

    ŷ(t + P) = y(t) + Σₖ uₖ · max(dₖ, 0) + Σₖ vₖ · min(dₖ, 0),    dₖ = y(t) − y(t − k)

y is the temperature, P the horizon and k each of `LAGS_MINUTES`. Each horizon has its own ridge
regression. Rises (u) and falls (v) have separate weights, since bodies do not cool as they warm.
There is no intercept, so a steady person is forecast as steady whatever the training data did.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from forecasting.methods.core_temperature.trace import SENSOR_NOISE_C, Band, Trace, stored, weigh
from similarity.arrays import Floats

# Far enough back to tell a lasting trend from a short break in the work.
LAGS_MINUTES = np.array([1, 2, 3, 5, 7, 10, 15, 20, 30])
WAIT_MINUTES = 10
# A rise from below the normal range to within it is a sensor warming up, not heat strain.
NORMAL_C = (36.0, 37.5)
# How much a body's slope typically changes from one minute to the next.
BENDING_C_PER_MINUTE2 = 0.003
# What smoothing leaves of a pill's noise.
LEFTOVER_NOISE_C = SENSOR_NOISE_C / 2

# The share of an even climb, and of an even fall, that is forecast to go on. The bounds stop
# data in which everybody warms up from teaching that a fall turns, or a climb soon ends.
CLIMB_GAIN = (0.5, 1.1)
FALL_GAIN = (0.25, 1.0)
# However wild the training data, somebody steady at 38 °C stays clear of a limit of 39.
WIDEST_STEADY_RISE_C = 0.7


@dataclass(frozen=True)
class DirectFit:
    """A DirectFit holds the method's numbers for one horizon."""

    weights: tuple[float, ...]
    """The weight of the rise at each lag (u), then that of the fall (v)."""
    spread: tuple[float, ...]
    """The typical error: at rest in °C, and what each °C of recent rise and fall adds."""
    quantiles: tuple[float, ...]
    """The 2.5% and 97.5% points of the error, in typical errors."""

    def forecast(self, trace: Trace) -> Band:
        """Return the forecast and its interval at each point of the trace."""
        changes = _changes(trace)
        value = trace.values_c + weigh(changes, self.weights)
        typical_error = weigh(_movement(changes), self.spread)
        low, high = self.quantiles
        return Band(value, value + low * typical_error, value + high * typical_error)


def fit_direct(traces: Sequence[Trace], horizon_minutes: int) -> DirectFit:
    """Fit the weights, and then the interval to the errors that they leave."""
    from scipy.optimize import nnls

    changes = np.concatenate([_changes(trace) for trace in traces])
    coming = np.concatenate([trace.after(horizon_minutes) - trace.values_c for trace in traces])
    known = np.isfinite(changes).all(axis=1) & np.isfinite(coming)
    changes, coming = changes[known], coming[known]

    weights = _bounded_ridge(changes, coming, horizon_minutes)
    errors, movement = coming - changes @ weights, _movement(changes)
    spread, _ = nnls(movement, np.abs(errors))
    spread[0] = max(spread[0], SENSOR_NOISE_C)
    low, high = np.quantile(errors / (movement @ spread), [0.025, 0.975])
    low, high = min(low, -1.0), max(high, 1.0)
    spread[0] = min(spread[0], WIDEST_STEADY_RISE_C / high)
    return DirectFit(stored(weights), stored(spread), stored([low, high]))


def _changes(trace: Trace) -> Floats:
    """Return the rise over each lag and then the fall, as (points, 2 · lags).

    A row is NaN until the point has `WAIT_MINUTES` of unbroken history.
    """
    minutes = np.arange(LAGS_MINUTES[-1] + 1)
    now, history = trace.values_c[:, None], trace.history_minutes[:, None]
    # Where the history is shorter than the longest lag, extend it backwards at its mean slope, so
    # that the method can warn sooner.
    slope = (now - trace.at(trace.began_seconds)[:, None]) / np.maximum(history, WAIT_MINUTES)
    measured = trace.before(minutes)
    windows = _denoised(np.where(np.isnan(measured), now - slope * minutes, measured), history)

    changes = windows[:, :1] - windows[:, LAGS_MINUTES]
    warming_up = (measured < NORMAL_C[0]).any(axis=1, keepdims=True) & (now < NORMAL_C[1])
    rises, falls = np.where(warming_up, 0, np.maximum(changes, 0)), np.minimum(changes, 0)
    return np.where(history >= WAIT_MINUTES, np.hstack([rises, falls]), np.nan)


def _denoised(windows: Floats, history_minutes: Floats) -> Floats:
    """Smooth each window of (points, minutes back) with Whittaker's smoother.

    It finds the z that minimises |y − z|² + λ |Δ²z|², where λ (`strength`) is the variance of the
    noise over that of the body's changes of slope. The noise is estimated from each window, so a
    clean sensor is hardly smoothed and its forecast is not delayed.
    """
    length = windows.shape[1]
    bends = np.diff(np.eye(length), 2, axis=0)
    # In the penalty's eigenvectors, smoothing just divides each part by 1 + λ · its eigenvalue.
    roughness, eigenvectors = np.linalg.eigh(bends.T @ bends)
    # White noise of variance σ² gives second differences of variance 6σ².
    squares = weigh(np.diff(windows, 2) ** 2, 1 / 6)[:, None]
    strength = squares / np.clip(history_minutes - 1, 1, length - 2) / BENDING_C_PER_MINUTE2**2
    parts = weigh((windows - windows[:, :1])[:, None], eigenvectors.T)
    amounts = parts / (1 + strength * roughness)
    return windows[:, :1] + weigh(amounts[:, None], eigenvectors)


def _movement(changes: Floats) -> Floats:
    """Return a 1, the largest rise and the largest fall, which set the interval's width."""
    rises, falls = np.hsplit(changes, 2)
    return np.column_stack([np.ones(len(changes)), rises.max(axis=1), -falls.min(axis=1)])


def _bounded_ridge(changes: Floats, coming: Floats, horizon_minutes: int) -> Floats:
    """Return the ridge regression's weights, kept within `CLIMB_GAIN` and `FALL_GAIN`."""
    from scipy.optimize import lsq_linear

    # The solver can bound only single unknowns. So replace the last weight of the rises, and that
    # of the falls, by their gain Σ wₖ · k / P: the share of an even slope that is carried on.
    lags = len(LAGS_MINUTES)
    to_gain = np.eye(lags)
    to_gain[-1] = LAGS_MINUTES / horizon_minutes
    to_weights = np.kron(np.eye(2), np.linalg.inv(to_gain))
    bounds = np.tile([-np.inf, np.inf], (2 * lags, 1))
    bounds[lags - 1], bounds[-1] = CLIMB_GAIN, FALL_GAIN

    # This penalty is what that much noise on every change would cost.
    penalty = LEFTOVER_NOISE_C * np.sqrt(len(changes)) * np.eye(2 * lags)
    solution = lsq_linear(
        np.vstack([changes, penalty]) @ to_weights,
        np.r_[coming, np.zeros(2 * lags)],
        bounds=tuple(bounds.T),
        method="bvls",
    )
    return np.asarray(to_weights @ solution.x)
