"""This module finds deviations: sustained runs of unusually large forecast errors.

An error is large if it is several times the feature's usual error, and the feature itself changed
unusually at that beat. Enough large errors close together make a deviation.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from forecasting.methods.beats.errors import trailing_quantile
from forecasting.methods.beats.series import Series
from forecasting.methods.beats.settings import BeatSettings
from similarity.arrays import Floats, Ints

# The usual error is one that four beats in five stay within: artefacts barely move it.
USUAL_SHARE = 0.8
# A flat feature has a usual error of 0, so the sensor's resolution is used if that is larger. The
# resolution counts as at most this share of the feature's level.
COARSEST_STEP = 0.01
# A change is unusual at this many times the usual one. One Gaussian change in twenty is.
UNUSUAL_CHANGE = 1.5


@dataclass(frozen=True)
class Deviation:
    """A Deviation runs from its first large error to its last. Later samples can only extend it."""

    feature: str
    start_seconds: float
    raised_seconds: float
    """When enough large errors had come to call it one."""
    end_seconds: float
    beats: int
    large_errors: int
    size: float
    """The median of the large errors, in the feature's unit and without sign."""
    usual_error: float
    """In the feature's unit, as it was when the episode began."""

    @property
    def times_usual(self) -> float:
        return self.size / self.usual_error


def find_deviations(
    feature: str, seconds: Floats, series: Series, errors: Floats, settings: BeatSettings
) -> list[Deviation]:
    """Return the deviations of one feature, given its forecast `errors` at each beat."""

    def usual(sizes: Floats) -> Floats:
        return trailing_quantile(
            sizes, USUAL_SHARE, window=settings.usual_error_beats, fewest=settings.warm_up_beats
        )

    sizes, changes = np.abs(errors), np.abs(series.values - series.last)
    level, _ = series.moments(settings.scaling_memory_beats)
    step = np.minimum(series.resolution(), COARSEST_STEP * np.abs(level))
    usual_error = np.maximum(usual(sizes), step)
    large = (usual_error > 0) & (sizes > settings.deviation_ratio * usual_error)
    # Also require an unusual change in the feature itself. One artefact can upset a forecaster for
    # many beats, but it changes the feature only twice: away and back.
    large &= changes > UNUSUAL_CHANGE * usual(changes)

    # Positions count kept samples. A long gap counts as a whole window, so no run spans it.
    positions = series.seen + settings.deviation_window_beats * np.cumsum(series.restarts)
    beats = np.flatnonzero(large & ~series.restarts)
    runs = [beats[span] for span in _dense_runs(positions[beats], settings)]
    return [
        Deviation(
            feature=feature,
            start_seconds=float(seconds[run[0]]),
            raised_seconds=float(seconds[run[settings.deviation_beats - 1]]),
            end_seconds=float(seconds[run[-1]]),
            beats=int(run[-1] - run[0] + 1),
            large_errors=len(run),
            size=float(np.median(sizes[run])),
            usual_error=float(usual_error[run[0]]),
        )
        for run in runs
    ]


def _dense_runs(positions: Ints, settings: BeatSettings) -> Iterator[slice]:
    """Yield the runs among the large errors' positions.

    A run opens with enough of them in one window, and closes after a window with none.
    """
    needed, window = settings.deviation_beats, settings.deviation_window_beats
    first = 0
    while first + needed <= len(positions):
        end = first + needed
        if positions[end - 1] - positions[first] >= window:
            first += 1
            continue
        while end < len(positions) and positions[end] - positions[end - 1] <= window:
            end += 1
        yield slice(first, end)
        first = end
