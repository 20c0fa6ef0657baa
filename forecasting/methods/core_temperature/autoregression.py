"""What the two papers share: an iterated AR model, and intervals by model resampling.

Equation numbers are those of Laxminarayan et al. (2015). A window holds temperatures five
minutes apart, the newest first.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from forecasting.methods.core_temperature.trace import (
    HORIZONS_MINUTES,
    STEP_MINUTES,
    Band,
    Trace,
    stored,
    weigh,
)
from similarity.arrays import Floats

AR5_ORDER = 5
AR5_Z = 2.78
RESAMPLED_MODELS = 40
# About an hour: long enough to keep neighbouring, dependent windows together.
BLOCK_WINDOWS = 60
# Only there to make a perfectly flat or straight recording solvable.
LEAST_NOISE_C = 1e-3
# A flat window at this height outweighs a real one a thousand times, and so forces Σ b = 1.
ANCHOR_C = 1200.0


@dataclass(frozen=True)
class Autoregression:
    coefficients: tuple[float, ...]
    resampled: tuple[tuple[float, ...], ...]
    """Coefficients fitted again on blocks drawn with replacement."""
    error_sd_c: tuple[float, ...] = ()
    """σ of equation 2 for each of `HORIZONS_MINUTES`."""

    @property
    def order(self) -> int:
        return len(self.coefficients)

    def predict(self, windows: Floats, horizon_minutes: int) -> Floats:
        return weigh(windows, iterate(np.array(self.coefficients), horizon_minutes // STEP_MINUTES))

    def forecast(self, windows: Floats, horizon_minutes: int, *, z: float) -> Band:
        """Equations 1 and 2. σ is the error at the horizon, where the paper says sensor noise."""
        predictors = iterate(np.array(self.resampled), horizon_minutes // STEP_MINUTES)
        # yᵀ Σ y is the variance of the resampled models' forecasts.
        model_variance = weigh(windows[:, None], predictors).var(axis=1, ddof=1)
        sd = self.error_sd_c[HORIZONS_MINUTES.index(horizon_minutes)]
        # PI = Z √(yᵀ Σ y + σ²)
        interval = z * np.sqrt(model_variance + sd**2)
        value = self.predict(windows, horizon_minutes)
        return Band(value, value - interval, value + interval)

    def calibrated(self, traces: Sequence[Trace], windows: Floats) -> "Autoregression":
        """Measure σ by forecasting `traces` from their `windows`."""
        errors = [
            np.concatenate([trace.after(minutes) for trace in traces])
            - self.predict(windows, minutes)
            for minutes in HORIZONS_MINUTES
        ]
        return replace(self, error_sd_c=stored(np.sqrt(np.nanmean(np.square(errors), axis=1))))


def iterate(coefficients: Floats, steps: int) -> Floats:
    """The weights on a window that equal applying equation 1 `steps` times. Takes many models."""
    weights = coefficients
    for _ in range(steps - 1):
        # The newest sample is itself a forecast: put equation 1 in its place.
        older = np.concatenate([weights[..., 1:], np.zeros_like(weights[..., :1])], axis=-1)
        weights = weights[..., :1] * coefficients + older
    return weights


def windows_of(trace: Trace, length: int) -> Floats:
    return trace.before(STEP_MINUTES * np.arange(length))


def fit_autoregression(
    windows: Floats, *, backward_too: bool, anchored: bool, noise_c: float = LEAST_NOISE_C
) -> Autoregression:
    """Regress each window's newest sample on the rest, with a ridge worth `noise_c` of noise."""
    windows = windows[np.isfinite(windows).all(axis=1)]
    order = windows.shape[1] - 1
    blocks = np.array_split(windows, max(len(windows) // BLOCK_WINDOWS, 2))
    products = np.array([b.T @ b + len(b) * noise_c**2 * np.eye(order + 1) for b in blocks])
    if anchored:
        products += len(windows) / len(blocks) * ANCHOR_C**2
    if backward_too:
        # Reversing every window reverses both axes of their products.
        products = products + products[:, ::-1, ::-1]

    chances = np.full(len(blocks), 1 / len(blocks))
    draws = np.random.default_rng(0).multinomial(len(blocks), chances, RESAMPLED_MODELS)
    totals = np.tensordot(np.vstack([np.ones(len(blocks)), draws]), products, axes=1)
    fitted, *resampled = map(stored, np.linalg.solve(totals[:, 1:, 1:], totals[:, 1:, :1])[..., 0])
    return Autoregression(fitted, tuple(resampled))


def fit_ar5(traces: Sequence[Trace]) -> Autoregression:
    """Forward-backward least squares on unfiltered temperatures (section II-A)."""
    windows = np.concatenate([windows_of(trace, AR5_ORDER + 1) for trace in traces])
    fitted = fit_autoregression(windows, backward_too=True, anchored=False)
    return fitted.calibrated(traces, windows[:, :-1])
