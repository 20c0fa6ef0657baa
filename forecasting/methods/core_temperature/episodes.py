"""This module joins alerting samples into episodes, so that an hour of heat is one alert.

A sample is alerting if it reaches the limit, or if the alert rule is on at its time.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from forecasting.methods.core_temperature.trace import Band, Trace
from similarity.arrays import Floats, Mask

# An episode ends after this long with no alert, as an event does in Laxminarayan et al. (2015).
QUIET_S = 900.0


class Level(StrEnum):
    WARNING = "warning"
    URGENT = "urgent"


class Basis(StrEnum):
    """A Basis says whether a measurement or a forecast opened an episode."""

    MEASURED = "measured"
    FORECAST = "forecast"


@dataclass(frozen=True)
class HeatAlert:
    """A HeatAlert is one episode at one level. An urgent episode lies within a warning episode.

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
    """Return the episodes in which a sample reaches the limit or the rule foresees that.

    `seconds` and `measured_c` are the kept samples. `foreseen` marks points of the trace.
    """
    reached = measured_c >= limit_c
    alerting = np.flatnonzero(reached | np.isin(seconds, trace.seconds[foreseen]))
    if not len(alerting):
        return []
    episodes = []
    # Split the alerting samples wherever more than `QUIET_S` passes between two of them.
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


def continue_episodes(
    earlier: Sequence[HeatAlert], later: Sequence[HeatAlert], seconds: Floats, measured_c: Floats
) -> list[HeatAlert]:
    """Return the alerts of one level from two consecutive parts of a recording, as one list.

    The last earlier alert and the first later one are joined if they are at most `QUIET_S` apart.
    The samples must cover the time from the end of the one to the end of the other.
    """
    if not (earlier and later) or later[0].start_seconds - earlier[-1].end_seconds > QUIET_S:
        return [*earlier, *later]
    begun, continued = earlier[-1], later[0]
    is_since = (seconds > begun.end_seconds) & (seconds <= continued.end_seconds)
    has_reached = begun.reached_seconds is not None
    joined = replace(
        begun,
        end_seconds=continued.end_seconds,
        peak_c=max(begun.peak_c, float(measured_c[is_since].max())),
        reached_seconds=begun.reached_seconds if has_reached else continued.reached_seconds,
    )
    return [*earlier[:-1], joined, *later[1:]]


def _shown(temperature_c: float) -> float | None:
    return None if np.isnan(temperature_c) else round(float(temperature_c), 2)
