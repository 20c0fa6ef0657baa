"""This module is the time-varying autoregressive (AR) Kalman filter of Yaldiz et al.

It forecasts some features (the targets) from the latest samples of all (the sources). The state x
holds the AR weights, one block for each target, with covariance P, and the transition is the
identity. Row k of the observation matrix C holds the lagged sources in block k and zeros elsewhere.
v is the forecast error, S its covariance, K the gain, and δ = K v a step of the state. The process
noise Q and the measurement noise R are fixed, or adaptive: estimated from the last M beats.

The adaptive Q of equation 2 is never formed. It adds δδᵀ/M to P on each of the M beats after a
step δ, so that

    P = settled + Σ (age / M) δδᵀ    over the last M steps,

and a step joins `settled` once, at age M. That is exact, and spares two passes over P a beat.
"""

import math

import numba
import numpy as np

from forecasting.methods.beats.settings import BeatSettings
from similarity.arrays import Floats, Ints, Mask

# The variances of a target's initial weights sum to this, however many sources there are.
PRIOR_VARIANCE = 1.0
# Added to R's diagonal, outright and as a share: equation 3 alone can be singular.
RIDGE = 1e-6

# Sums may be reordered, so that they vectorise; NaN keeps its meaning.
_compiled = numba.njit(cache=True, fastmath={"reassoc", "contract"}, error_model="numpy")


def run_filter(
    regressors: Floats,
    measured: Floats,
    *,
    own_lag: Ints,
    restarts: Mask,
    settings: BeatSettings,
    blow_up_ratio: float = math.inf,
) -> Floats:
    """Forecast `measured` (beats, targets; NaN if missing) from `regressors` (beats, lags).

    Each target starts as its own last value, which is column `own_lag` of the regressors. It
    starts again after a beat marked in `restarts`, and when its recent RMSE exceeds
    `blow_up_ratio` times the last value's. Where the arithmetic breaks down, it gives NaN.
    """
    targets, window = measured.shape[1], settings.noise_window_beats
    size = targets * regressors.shape[1]
    forecasts = np.empty(measured.shape)
    _filter(
        np.ascontiguousarray(regressors),
        np.ascontiguousarray(measured),
        own_lag,
        np.ascontiguousarray(restarts),
        math.nan if settings.process_noise is None else float(settings.process_noise),
        math.nan if settings.measurement_noise is None else float(settings.measurement_noise),
        float(blow_up_ratio),
        # Allocating here halves the time that numba takes to compile.
        (np.zeros(size), np.zeros((size, size)), np.zeros((window, size))),
        (np.zeros((targets, window)), np.zeros((targets, window)), np.zeros((targets, window))),
        (np.zeros((targets, size)), np.zeros((targets, size)), np.zeros((targets, targets))),
        np.zeros(targets),
        forecasts,
    )
    return forecasts


Triple = tuple[Floats, Floats, Floats]


@_compiled
def _filter(
    regressors: Floats,
    measured: Floats,
    own_lag: Ints,
    restarts: Mask,
    q: float,
    r: float,
    blow_up_ratio: float,
    state: Triple,
    recent: Triple,
    scratch: Triple,
    v: Floats,
    forecasts: Floats,
) -> None:
    """Run the filter over every beat, and fill `forecasts`. A NaN for `q` or `r` means adaptive.

    `state` is x, the settled part of P, and the last M steps δ as a ring buffer. `scratch` is room
    for C, C P and S.
    """
    x, settled, steps = state
    # The last M beats, as rings: the filter's errors, the last value's, and 1 where measured.
    errors, naive_errors, present = recent
    c, cp, s = scratch
    targets, lags, window = len(v), regressors.shape[1], len(steps)
    for k in range(targets):
        _restart(k, lags, own_lag[k], state, recent)

    # `oldest` is the slot of the ring buffers that is overwritten next. It could start anywhere,
    # but a literal 0 would have numba compile each callee a second time, for that one value.
    oldest = len(steps) - 1
    for beat in range(len(measured)):
        for k in range(targets):
            block = c[k, k * lags :]
            for j in range(lags):
                block[j] = regressors[beat, j]
        _project(c, settled, steps, oldest, q, cp)

        observed = False
        for k in range(targets):
            # ẑ = C x,  S = C P Cᵀ (R is added below)
            forecast = 0.0
            for j in range(len(x)):
                forecast += c[k, j] * x[j]
            for other in range(targets):
                s[k, other] = _dot(cp, k, c, other)
            forecasts[beat, k] = forecast if -RIDGE < s[k, k] < math.inf else math.nan
            # v = z − ẑ, or NaN if the target is missing or follows a long gap
            v[k] = math.nan if restarts[beat, k] else measured[beat, k] - forecasts[beat, k]
            observed |= not math.isnan(v[k])

        if observed:
            for k in range(targets):
                missing = math.isnan(v[k])
                naive_error = measured[beat, k] - regressors[beat, own_lag[k]]
                errors[k, oldest] = 0.0 if missing else v[k]
                naive_errors[k, oldest] = 0.0 if missing else naive_error
                present[k, oldest] = 0.0 if missing else 1.0
            _add_measurement_noise(s, r, errors, present)
            _update(state, oldest, q, cp, s, v)
            oldest = (oldest + 1) % window

        for k in range(targets):
            bearable = blow_up_ratio**2 * (_dot(naive_errors, k, naive_errors, k) + RIDGE)
            blown_up = _dot(errors, k, errors, k) > bearable
            if restarts[beat, k] or blown_up or not math.isfinite(forecasts[beat, k]):
                _restart(k, lags, own_lag[k], state, recent)


@_compiled
def _project(c: Floats, settled: Floats, steps: Floats, oldest: int, q: float, cp: Floats) -> None:
    """Fill `cp` with C P, where P already holds this beat's Q."""
    window, size = steps.shape
    lags = size // len(c)
    for k in range(len(c)):
        for j in range(size):
            cp[k, j] = 0.0 if math.isnan(q) else q * c[k, j]
        for i in range(k * lags, (k + 1) * lags):
            weight = c[k, i]
            for j in range(size):
                cp[k, j] += weight * settled[i, j]
        if math.isnan(q):
            for slot in range(window):
                age = oldest - slot if slot < oldest else oldest - slot + window
                weight = age / window * _dot(c, k, steps, slot)
                for j in range(size):
                    cp[k, j] += weight * steps[slot, j]


@_compiled
def _add_measurement_noise(s: Floats, r: float, errors: Floats, present: Floats) -> None:
    """Add R to S: the fixed `r`, or else the estimate from the recent errors."""
    for k in range(len(s)):
        if not math.isnan(r):
            s[k, k] += r + RIDGE
            continue
        for other in range(len(s)):
            # R = (1/M) Σ v vᵀ (equation 3), each target counting the beats that it was measured
            beats = math.sqrt(_dot(present, k, present, k) * _dot(present, other, present, other))
            noise = _dot(errors, k, errors, other) / beats if beats else 0.0
            s[k, other] += noise + RIDGE * (1 + noise) if other == k else noise


@_compiled
def _update(state: Triple, oldest: int, q: float, cp: Floats, s: Floats, v: Floats) -> None:
    """Update the state: δ = K v, x ← x + δ and P ← P − K S Kᵀ, with K = P Cᵀ S⁻¹.

    S = L Lᵀ is factored in place, a measured target at a time, which turns the rows of `cp`
    into those of G = L⁻¹ C P. Then δ = Gᵀ L⁻¹ v and K S Kᵀ = Gᵀ G.
    """
    x, settled, steps = state
    size = len(x)
    for i in range(size):
        if math.isnan(q):
            weight = steps[oldest, i]
            for j in range(size):
                settled[i, j] += weight * steps[oldest, j]
        else:
            settled[i, i] += q
    for j in range(size):
        steps[oldest, j] = 0.0

    for k in range(len(v)):
        if math.isnan(v[k]):
            continue
        inverse_root = 1 / math.sqrt(s[k, k] if s[k, k] > RIDGE else RIDGE)
        surprise = v[k] * inverse_root
        for j in range(size):
            cp[k, j] *= inverse_root
            steps[oldest, j] += surprise * cp[k, j]
        for i in range(size):
            weight = cp[k, i]
            for j in range(size):
                settled[i, j] -= weight * cp[k, j]
        for later in range(k + 1, len(v)):
            shared = s[k, later] * inverse_root
            v[later] -= shared * surprise
            for j in range(size):
                cp[later, j] -= shared * cp[k, j]
            for other in range(later, len(v)):
                s[later, other] -= shared * s[k, other] * inverse_root
    for j in range(size):
        x[j] += steps[oldest, j]


@_compiled
def _restart(target: int, lags: int, own_lag: int, state: Triple, recent: Triple) -> None:
    """Forget one target's weights and errors. The other targets keep theirs."""
    x, settled, steps = state
    errors, naive_errors, present = recent
    for i in range(target * lags, (target + 1) * lags):
        x[i] = 1.0 if i == target * lags + own_lag else 0.0
        for j in range(len(x)):
            settled[i, j] = settled[j, i] = 0.0
        settled[i, i] = PRIOR_VARIANCE / lags
        for slot in range(len(steps)):
            steps[slot, i] = 0.0
    for slot in range(len(steps)):
        errors[target, slot] = naive_errors[target, slot] = present[target, slot] = 0.0


@_compiled
def _dot(left: Floats, left_row: int, right: Floats, right_row: int) -> float:
    total = 0.0
    for j in range(left.shape[1]):
        total += left[left_row, j] * right[right_row, j]
    return total
