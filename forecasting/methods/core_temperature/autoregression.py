"""This module fits autoregressive (AR) models, and forecasts from them with intervals.

The methods `ar5` (Laxminarayan et al. 2015, whose equation numbers these are) and `butterworth_ar`
(Gribok et al. 2010) both use it. A window is a row of temperatures five minutes apart, the newest
first, and arrays of them are (points, lags). `weigh` is a dot product along the last axis.

In equation 2, PI is half the prediction interval's width, y is the window, Σ is the covariance of
the model's weights, estimated by resampling, and σ is the measurement noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from forecasting.methods.core_temperature.trace import (
    HORIZONS_MINUTES,
    SENSOR_NOISE_C,
    STEP_MINUTES,
    Band,
    Trace,
    stored,
    weigh,
)
from similarity.arrays import Floats

AR5_ORDER = 5
# Z of equation 2: half the interval's width, in standard deviations.
AR5_Z = 2.78
RESAMPLED_MODELS = 40
# A block is about an hour: enough to fit a model on, and short enough for the models to differ.
BLOCK_WINDOWS = 60
# Without this much assumed noise, a perfectly flat or straight recording could not be fitted.
LEAST_NOISE_C = 1e-3
# To anchor a fit, a flat window of this temperature is added to the data. It far outweighs the real
# windows, and so forces the coefficients to sum to 1.
ANCHOR_C = 1200.0
# Calibration multiplies the interval by at least this, or recordings without noise would shrink it
# to nothing.
LEAST_SCALE = 0.5


@dataclass(frozen=True)
class Autoregression:
    """An Autoregression is a fitted AR model with what its interval needs."""

    coefficients: tuple[float, ...]
    resampled: tuple[tuple[float, ...], ...]
    """The same model fitted many times, each time on one block of windows drawn at random."""
    error_sd_c: tuple[float, ...] = ()
    """σ of equation 2 for each of `HORIZONS_MINUTES`."""
    model_share: tuple[float, ...] = (1.0,) * len(HORIZONS_MINUTES)
    """What Σ is multiplied by at each horizon."""

    @property
    def order(self) -> int:
        return len(self.coefficients)

    def predict(self, windows: Floats, horizon_minutes: int) -> Floats:
        """Return the forecast from each window, without an interval."""
        return weigh(windows, iterate(np.array(self.coefficients), horizon_minutes // STEP_MINUTES))

    def forecast(self, windows: Floats, horizon_minutes: int, *, z: float) -> Band:
        """Return each window's forecast (equation 1) with its interval (equation 2)."""
        horizon = HORIZONS_MINUTES.index(horizon_minutes)
        model_variance = self.model_share[horizon] * self._variance(windows, horizon_minutes)
        # PI = Z √(yᵀ Σ y + σ²)
        interval = z * np.sqrt(model_variance + self.error_sd_c[horizon] ** 2)
        value = self.predict(windows, horizon_minutes)
        return Band(value, value - interval, value + interval)

    def calibrated(
        self, traces: Sequence[Trace], windows: Floats, *, z: float = AR5_Z
    ) -> "Autoregression":
        """Scale Σ and σ together, so that the interval covers 95% of what came true in `traces`.

        σ starts as the sensor's noise, as in the papers, and the interval keeps their shape.
        """
        scales = []
        for minutes in HORIZONS_MINUTES:
            truth = np.concatenate([trace.after(minutes) for trace in traces])
            interval = z * np.sqrt(self._variance(windows, minutes) + SENSOR_NOISE_C**2)
            misses = np.abs(truth - self.predict(windows, minutes)) / interval
            scales.append(max(np.nanquantile(misses, 0.95), LEAST_SCALE))
        scale = np.array(scales)
        return replace(
            self, error_sd_c=stored(scale * SENSOR_NOISE_C), model_share=stored(scale**2)
        )

    def _variance(self, windows: Floats, horizon_minutes: int) -> Floats:
        """Return yᵀ Σ y, which is the variance of the resampled models' forecasts."""
        predictors = iterate(np.array(self.resampled), horizon_minutes // STEP_MINUTES)
        return np.asarray(weigh(windows[:, None], predictors).var(axis=1, ddof=1))


def iterate(coefficients: Floats, steps: int) -> Floats:
    """Return the weights on a window that equal applying equation 1 `steps` times.

    `coefficients` may hold one model, or a model in each row.
    """
    weights = coefficients
    for _ in range(steps - 1):
        # The newest sample is itself a forecast: put equation 1 in its place.
        older = np.concatenate([weights[..., 1:], np.zeros_like(weights[..., :1])], axis=-1)
        weights = weights[..., :1] * coefficients + older
    return weights


def windows_of(trace: Trace, length: int) -> Floats:
    """Return, for each point of the trace, a window of `length` temperatures."""
    return trace.before(STEP_MINUTES * np.arange(length))


def fit_autoregression(
    windows: Floats, *, backward_too: bool, anchored: bool, noise_c: float = LEAST_NOISE_C
) -> Autoregression:
    """Regress each window's newest sample on the rest, with a ridge worth `noise_c` of noise.

    `backward_too` also fits the windows reversed in time. `anchored` makes the coefficients sum to
    1, so that a steady temperature is forecast as steady.
    """
    windows = windows[np.isfinite(windows).all(axis=1)]
    order = windows.shape[1] - 1
    length = min(BLOCK_WINDOWS, len(windows) // 2)
    starts = np.random.default_rng(0).integers(len(windows) - length + 1, size=RESAMPLED_MODELS)
    # The first block is all the data, and gives the model itself. The others give the resampled
    # models. `products` holds each block's normal equations, as (blocks, lags, lags).
    blocks = [windows, *(windows[start : start + length] for start in starts)]
    products = np.array([b.T @ b / len(b) + noise_c**2 * np.eye(order + 1) for b in blocks])
    if anchored:
        products += ANCHOR_C**2
    if backward_too:
        # Reversing every window reverses both axes of their products.
        products = products + products[:, ::-1, ::-1]

    solved = np.linalg.solve(products[:, 1:, 1:], products[:, 1:, :1])
    fitted, *resampled = map(stored, solved[..., 0])
    return Autoregression(fitted, tuple(resampled))


def fit_ar5(traces: Sequence[Trace]) -> Autoregression:
    """Fit `ar5` by forward-backward least squares on unfiltered temperatures (section II-A)."""
    windows = np.concatenate([windows_of(trace, AR5_ORDER + 1) for trace in traces])
    fitted = fit_autoregression(windows, backward_too=True, anchored=False)
    return fitted.calibrated(traces, windows[:, :-1])
