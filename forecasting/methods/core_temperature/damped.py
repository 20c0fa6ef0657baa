"""This module is the default method, `damped`: the temperature now, plus part of its trend.

    ŷ(t + P) = level + u · climb + v · fall + w · chill

P is the horizon, and u, v and w are its weights. Climb and fall are the present slope, up or down,
in °C a minute. Chill is how far a cold drink has lately cooled the sensor (a swallowed pill), which
is expected to warm up again.

The slope is that of the last 20 minutes. That of the last 6 can always lower it, and can raise it
only by what the sensor's roughness does not explain. Only what is beyond the body's ordinary
drift is carried on, so a plateau is forecast as a plateau however often it is sampled.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from forecasting.methods.core_temperature.trace import (
    HORIZONS_MINUTES,
    SENSOR_NOISE_C,
    Band,
    Trace,
    stored,
    weigh,
)
from similarity.arrays import Floats

# The unbroken history that is needed before the first forecast.
WAIT_MINUTES = 5
SHORT_MINUTES, LONG_MINUTES = 6, 20
# With fewer points, a short slope cannot be told from one noisy sample.
FEWEST_SHORT_POINTS = 4
# A slope counts in full once it has been seen for this long.
PROVEN_MINUTES = 10
# The level is a median over this many minutes.
LEVEL_MINUTES = 3
# The method looks no further back than this.
MEMORY_MINUTES = 45
# Slopes in °C a minute. One below `DRIFT` seldom lasts, and is ignored. One above the steepest is
# more than a body keeps up, and is capped.
DRIFT, STEEPEST_CLIMB, STEEPEST_FALL = 0.006, 0.06, 0.04

# A fall of this much within these minutes is a drink chilling the pill, which will warm again.
CHILL_C, CHILL_MINUTES = 0.25, 4
CHILL_LASTS_MINUTES, DEEPEST_CHILL_C = 20, 1.0
# A pill that was below `COLD_SENSOR_C` within `CATCH_UP_MINUTES` is still warming to the body's
# temperature. Its climb is ignored, unless it showed at least `COOLEST_BODY_C` before the chill.
COLD_SENSOR_C, COOLEST_BODY_C, CATCH_UP_MINUTES = 36.0, 36.5, 30
# The recent range, which widens the interval, is capped at this. More is the sensor's fault.
WIDEST_RANGE_C = 2.0
# Cap the interval of a steady person, so that at 38 °C it stays clear of a limit of 39 whatever the
# training data.
WIDEST_STEADY_C = 0.6


@dataclass(frozen=True)
class DampedFit:
    """A DampedFit holds the method's numbers for one horizon."""

    weights: tuple[float, ...]
    """u and v in minutes, then w as a share."""
    below: tuple[float, ...]
    """The distance down to the 95% interval's edge: its size in °C when the person is steady, and
    what each °C of recent range adds to it."""
    above: tuple[float, ...]
    """The same for the upper edge."""

    def forecast(self, trace: Trace) -> Band:
        """Return the forecast and its interval at each point of the trace."""
        level, trends, movement = _features(trace)
        value = level + weigh(trends, self.weights)
        return Band(value, value - weigh(movement, self.below), value + weigh(movement, self.above))


def _built_in(horizon_minutes: int) -> DampedFit:
    # Trends fade and errors pile up, so both grow more slowly than the horizon.
    scale = (horizon_minutes / 20) ** 0.75
    below, above = scale * np.array([[0.25, 0.5], [0.5, 0.25]])
    return DampedFit(stored([13 * scale, 4 * scale, 0.4]), stored(below), stored(above))


BUILT_IN = tuple(map(_built_in, HORIZONS_MINUTES))
"""These are round numbers, not a fit. See docs/researcher/heat-forecasts.md for why."""


def fit_damped(traces: Sequence[Trace]) -> tuple[DampedFit, ...]:
    """Return one fit for each of `HORIZONS_MINUTES`."""
    level, trends, movement = map(np.concatenate, zip(*map(_features, traces), strict=True))
    fits = []
    for minutes, built_in in zip(HORIZONS_MINUTES, BUILT_IN, strict=True):
        coming = np.concatenate([trace.after(minutes) for trace in traces]) - level
        fits.append(_fit(coming, trends, movement, built_in))
    return tuple(fits)


def _fit(coming: Floats, trends: Floats, movement: Floats, built_in: DampedFit) -> DampedFit:
    """Fit the weights to the `coming` changes, by least absolute error.

    The weights are bounded, so that calm training data cannot make the method slower to warn than
    the built-in one.
    """
    from scipy.optimize import least_squares

    known = np.isfinite(coming)
    coming, trends, movement = coming[known], trends[known], movement[known]

    start = np.array(built_in.weights)
    weights = least_squares(
        # The second part holds a weight where it is if the data have nothing to say about it.
        lambda weights: np.r_[trends @ weights - coming, 0.1 * (weights / start - 1)],
        start,
        bounds=(start * [1, 0.75, 0], start * [1.5, 5, 2.5]),
        loss="soft_l1",
        f_scale=SENSOR_NOISE_C,
    ).x
    errors = coming - trends @ weights
    return DampedFit(stored(weights), _fit_edge(-errors, movement), _fit_edge(errors, movement))


def _fit_edge(errors: Floats, movement: Floats) -> tuple[float, ...]:
    """Return the weights on `movement` that 97.5% of the errors stay below."""
    from scipy.optimize import nnls

    typical = np.maximum(nnls(movement, np.maximum(errors, 0))[0], SENSOR_NOISE_C)
    edge = typical * max(np.quantile(errors / (movement @ typical), 0.975), 1)
    return stored(np.minimum(edge, [WIDEST_STEADY_C, np.inf]))


def _features(trace: Trace) -> tuple[Floats, Floats, Floats]:
    """Return three arrays with a row for each point.

    The level is the present temperature, and NaN while the method waits for history. The trends are
    the climb, the fall and the chill. The movement is a 1 and the recent range, which set the
    interval's width.
    """
    # (points, minutes back), the newest first.
    windows = trace.before(np.arange(LONG_MINUTES + 1))
    short, long = _slope(windows[:, : SHORT_MINUTES + 1]), _slope(windows)
    oldest = np.searchsorted(trace.seconds, trace.seconds - 60 * SHORT_MINUTES)
    is_dense = np.arange(len(oldest)) - oldest + 1 >= FEWEST_SHORT_POINTS
    believed = np.where(is_dense, np.maximum(long, short - _roughness(windows)), long)
    # The middle one of three: the gentler slope if both go one way, and else none.
    slope = np.median([short, believed, np.zeros_like(short)], axis=0)
    slope *= np.minimum(trace.history_minutes / PROVEN_MINUTES, 1)
    # Carry the last few minutes forward to now along the slope, and take their median.
    level = _median(windows[:, :LEVEL_MINUTES] + slope[:, None] * np.arange(LEVEL_MINUTES))

    past = _past(trace)
    before_chill = _before_chill(trace, past)
    # The rise back from a drink is no climb: only what goes above the earlier level is.
    earlier = before_chill.max(axis=1)
    gained = (level - earlier) / PROVEN_MINUTES
    was_cold = (past[:, :CATCH_UP_MINUTES] < COLD_SENSOR_C).any(axis=1)
    is_catching_up = was_cold & (earlier < COOLEST_BODY_C)
    climb = np.clip(np.minimum(slope, gained), DRIFT, STEEPEST_CLIMB) - DRIFT
    chill = np.clip(before_chill[:, :CHILL_LASTS_MINUTES].max(axis=1) - level, 0, DEEPEST_CHILL_C)
    fall = np.clip(slope, -STEEPEST_FALL, -DRIFT) + DRIFT
    # While a sharp fall goes on, nothing tells a drink from a cold bath.
    is_falling = short < -STEEPEST_FALL / 2
    trends = np.column_stack([climb * ~is_catching_up, fall * (chill == 0), chill * ~is_falling])

    recent_range = np.fmax.reduce(past, axis=1) - np.fmin.reduce(past, axis=1)
    movement = np.column_stack(
        [np.ones_like(level), np.fmin(np.nan_to_num(recent_range), WIDEST_RANGE_C)]
    )
    return np.where(trace.history_minutes >= WAIT_MINUTES, level, np.nan), trends, movement


def _slope(windows: Floats) -> Floats:
    """Return the slope of each window in °C a minute, as a median over pairs (Theil and Sen).

    It uses only pairs that are far enough apart to rise above the sensor's rounding.
    """
    newer, older = np.triu_indices(windows.shape[1], windows.shape[1] // 3)
    return np.nan_to_num(_median((windows[:, newer] - windows[:, older]) / (older - newer)))


def _roughness(windows: Floats) -> Floats:
    """Return by how much the slope typically changes from one two minutes to the next."""
    changes = np.abs(np.diff(np.diff(windows[:, ::2]) / 2))
    return np.asarray(weigh(np.nan_to_num(changes), 1) / np.isfinite(changes).sum(axis=1).clip(1))


def _past(trace: Trace) -> Floats:
    """Return each point's recent temperatures as (points, minutes back), with NaN where unknown.

    Lone spikes are removed. Unlike `Trace.before`, this reaches back across restarts.
    """
    times = trace.seconds[:, None] - 60 * np.arange(MEMORY_MINUTES)
    oldest = np.searchsorted(trace.seconds, trace.seconds - 60 * MEMORY_MINUTES)
    past = np.where(times >= trace.seconds[oldest, None], trace.at(times), np.nan)
    return np.asarray(np.sort([past[:, :-2], past[:, 1:-1], past[:, 2:]], axis=0)[1])


def _before_chill(trace: Trace, past: Floats) -> Floats:
    """Return the temperatures of `past` from before a sharp fall or a restart, and 0 elsewhere."""
    fell = np.zeros(past.shape, dtype=bool)
    fell[:, CHILL_MINUTES:] = past[:, CHILL_MINUTES:] - past[:, :-CHILL_MINUTES] > CHILL_C
    is_earlier = np.arange(past.shape[1]) > trace.history_minutes[:, None]
    return np.nan_to_num(past * (fell | is_earlier))


def _median(rows: Floats) -> Floats:
    """Return the median of the numbers in each row.

    `np.nanmedian` is far slower, and warns of an empty row.
    """
    counts = np.isfinite(rows).sum(axis=1, keepdims=True)
    middle = np.hstack([(counts - 1) // 2, counts // 2])
    return np.asarray(np.take_along_axis(np.sort(rows, axis=1), middle, axis=1).mean(axis=1))
