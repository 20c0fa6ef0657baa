"""Find, for many patients at once, the measures on which no daily rule could raise a flag.

Such a measure is "calm", and the nightly run saves time by skipping the rules on it. This check
errs towards "not calm", which only means that the rules are run. A test checks that no rule raises
a flag on a calm measure.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from patients.limits import Limits
from patients.measures import PRESSURES
from patients.rules import hidden_high, measure_drift, sustained_high
from patients.rules.situation import Trend
from patients.rules.thresholds import MONTH_DAYS, WEEK_DAYS
from patients.rules.usual import MIN_DAYS_FOR_USUAL, USUAL_ENDS_DAYS_AGO

_Floats = NDArray[np.float64]
_SCREENED = (*PRESSURES, "pulse", "spo2")
# Each level is widened by this much, in the measure's unit, to allow for the rules' rounding.
_SLACK = 0.05


def calm_measures(
    trends: Mapping[int, Mapping[str, Trend]], limits: Mapping[int, Limits]
) -> dict[int, set[str]]:
    """Return each patient's calm measures, by the patient's key."""
    calm: dict[int, set[str]] = defaultdict(set)
    for measure in _SCREENED:
        keys = [key for key in limits if measure in trends.get(key, {})]
        if keys:
            own_trends = [trends[key][measure] for key in keys]
            is_calm = _is_calm(measure, own_trends, [limits[key] for key in keys])
            for place in np.flatnonzero(is_calm).tolist():
                calm[keys[place]].add(measure)
    return calm


def _is_calm(measure: str, trends: Sequence[Trend], limits: Sequence[Limits]) -> NDArray[np.bool_]:
    """Return whether the measure is calm, for each patient. Both lists have one item a patient."""
    # Each row is a patient, and the newest day comes first.
    days = np.array([trend.days[::-1] for trend in trends])
    month = days[:, :MONTH_DAYS]
    # `latest` has each patient's last 7 measured days of the month, padded with NaN.
    measured_first = np.argsort(np.isnan(month), axis=1, kind="stable")
    latest = np.take_along_axis(month, measured_first[:, :WEEK_DAYS], axis=1)
    # The rules judge the mean of the last 3 to 7 measured days, or the forecast.
    means = (latest.cumsum(axis=1) / np.arange(1, WEEK_DAYS + 1))[:, 2:]
    forecasts = [trend.outlook.mean if trend.outlook else np.nan for trend in trends]
    levels = np.column_stack([means, forecasts])
    highest = np.fmax.reduce(levels, axis=1) + _SLACK
    lowest = np.fmin.reduce(levels, axis=1) - _SLACK
    usual = _medians(days[:, USUAL_ENDS_DAYS_AGO:])

    # Work out the bounds once for each Limits object, since most patients share their plan's.
    distinct_limits = {id(each): each for each in limits}
    bounds = {key: _bounds(measure, each) for key, each in distinct_limits.items()}
    low, high, fall, rise, latest_high, day_high = np.array([bounds[id(e)] for e in limits]).T
    # A comparison with NaN is false, so whoever lacks a figure is not calm.
    is_calm: NDArray[np.bool_] = (
        (low < lowest)
        & (highest < high)
        & (usual - lowest < fall)
        & (highest - usual < rise)
        & (np.fmax.reduce(latest[:, :3], axis=1) < latest_high)
        & (np.fmax.reduce(days[:, : hidden_high.AMONG_DAYS], axis=1) < day_high)
    )
    return is_calm


def _medians(days: _Floats) -> _Floats:
    """Return each row's median, as `usual_level` does, or NaN if too few days were measured."""
    counts = (~np.isnan(days)).sum(axis=1)
    # NaN sorts last, so the median is in the middle of a row's first `counts` values.
    rising, rows = np.sort(days, axis=1), np.arange(len(days))
    medians = (rising[rows, (counts - 1) // 2] + rising[rows, counts // 2 % days.shape[1]]) / 2
    return np.where(counts >= MIN_DAYS_FOR_USUAL, medians, np.nan)


def _bounds(measure: str, limits: Limits) -> tuple[float, ...]:
    """Return the six bounds that a calm measure stays within. One that is off is infinite.

    In order: the lowest mean, the highest mean, the fall from the usual level, the rise from it,
    the highest of the last 3 measured days, and the highest day of the last two weeks.
    """
    on_mean = limits.of_mean(measure)
    low, high = on_mean.get("low", -np.inf), on_mean.get("high", np.inf)
    fall: float | None = None
    rise: float | None = None
    latest_high = day_high = np.inf
    if measure in PRESSURES:
        fall, rise = limits.falling_mmhg, limits.rising_mmhg
        latest_high = high + sustained_high.TWO_DAYS_OVER[measure]
        day_high = high + (hidden_high.DAY_TO_PART * limits.hidden_high_mmhg or np.inf)
    elif measure == "pulse":
        fall, rise = limits.pulse_drift_bpm * measure_drift.FALL_TO_RISE, limits.pulse_drift_bpm
    else:
        fall = limits.spo2_drift_points
    return low, high, fall or np.inf, rise or np.inf, latest_high, day_high
