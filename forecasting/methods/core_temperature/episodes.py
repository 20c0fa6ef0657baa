"""Alerts as episodes, so that an hour of heat is one alert and not sixty."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from forecasting.methods.core_temperature.trace import Band, Trace
from similarity.arrays import Floats, Mask

# As long as it takes an event to end in Laxminarayan et al. (2015).
QUIET_S = 900.0


class Level(StrEnum):
    WARNING = "warning"
    URGENT = "urgent"


class Basis(StrEnum):
    MEASURED = "measured"
    FORECAST = "forecast"


@dataclass(frozen=True)
class HeatAlert:
    """One episode at one level. An urgent episode lies within a warning episode.

    Later samples can change only the last three fields.
    """

    level: Level
    limit_c: float
    basis: Basis
    """What opened the episode."""
    start_seconds: float
    measured_c: float
    forecast_c: float | None
    """The newest forecast at the start, if there was one."""
    upper_95_c: float | None
    end_seconds: float
    """The last moment so far at which the alert held."""
    peak_c: float
    reached_seconds: float | None
    """When a measurement first reached the limit, if one has."""


def find_episodes(
    seconds: Floats,
    measured_c: Floats,
    trace: Trace,
    band: Band,
    *,
    foreseen: Mask,
    level: Level,
    limit_c: float,
) -> list[HeatAlert]:
    """Join the kept samples that reach the limit and the trace's points that foresee it."""
    reached = measured_c >= limit_c
    alerting = np.flatnonzero(reached | np.isin(seconds, trace.seconds[foreseen]))
    if not len(alerting):
        return []
    episodes = []
    for samples in np.split(alerting, np.flatnonzero(np.diff(seconds[alerting]) > QUIET_S) + 1):
        first, last, over = samples[0], samples[-1], samples[reached[samples]]
        point = np.searchsorted(trace.seconds, seconds[first], "right") - 1
        episodes.append(
            HeatAlert(
                level=level,
                limit_c=limit_c,
                basis=Basis.MEASURED if reached[first] else Basis.FORECAST,
                start_seconds=float(seconds[first]),
                measured_c=float(measured_c[first]),
                forecast_c=_shown(band.value_c[point]),
                upper_95_c=_shown(band.upper_95_c[point]),
                end_seconds=float(seconds[last]),
                peak_c=float(measured_c[first : last + 1].max()),
                reached_seconds=float(seconds[over[0]]) if len(over) else None,
            )
        )
    return episodes


def _shown(temperature_c: float) -> float | None:
    return None if np.isnan(temperature_c) else round(float(temperature_c), 2)
