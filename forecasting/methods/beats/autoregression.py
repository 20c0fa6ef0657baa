"""This module holds the single-feature and multi-feature Kalman filters of Yaldiz et al.

They are the methods `sf_kf` and `mf_kf`. Each feature is scaled by its own past, forecast by the
filter in `kalman.py`, and scaled back. A target is a feature that is forecast, and a source is one
that is forecast from. `order` is how many past samples of each source are used.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from forecasting.methods.beats.kalman import run_filter
from forecasting.methods.beats.series import Series
from forecasting.methods.beats.settings import BeatSettings
from similarity.arrays import Floats

# Scaled values are capped at this, since the first change after a flat stretch can be any number of
# standard deviations.
LARGEST_SCALED = 100.0
# The time for all targets grows with the cube of this. The paper has 11, and a Finapres writes 40.
MOST_SOURCES = 24


@dataclass(frozen=True)
class Scaled:
    """Scaled holds the sources in standard deviations from their recent means.

    Each beat's mean and standard deviation come from the beats before it.
    """

    sources: Sequence[Series]
    means: Floats
    sds: Floats
    measured: Floats
    """(beats, sources), like the two above."""
    regressors: Floats
    """(beats, sources × order). A source that is missing repeats its latest samples."""


def scale(sources: Sequence[Series], settings: BeatSettings) -> Scaled:
    """Scale the sources, and lay out their latest samples as the filter's regressors."""
    beats, order = len(sources[0].values), settings.order
    means, sds, measured = np.empty((3, len(sources), beats))
    regressors = np.empty((beats, len(sources) * order))
    for index, source in enumerate(sources):
        means[index], sds[index] = mean, sd = source.moments(settings.scaling_memory_beats)
        # A source that has not varied yet has no scale: it neither informs nor is learnt from.
        unit = np.where(sd > 0, sd, np.nan)
        measured[index] = np.clip((source.values - mean) / unit, -LARGEST_SCALED, LARGEST_SCALED)
        lags = (source.lags(order) - mean[:, None]) / unit[:, None]
        regressors[:, index * order : (index + 1) * order] = np.where(np.isnan(lags), 0, lags)
    return Scaled(sources, means.T, sds.T, measured.T, regressors)


def multi_feature(
    scaled: Scaled,
    targets: Sequence[int],
    settings: BeatSettings,
    *,
    blow_up_ratio: float = math.inf,
) -> Floats:
    """Return one filter's forecasts of the sources at `targets`, as (targets, beats)."""
    columns = np.array(targets, dtype=np.int64)
    forecasts = run_filter(
        scaled.regressors,
        scaled.measured[:, columns],
        own_lag=columns * settings.order,
        restarts=np.column_stack([scaled.sources[target].restarts for target in targets]),
        settings=settings,
        blow_up_ratio=blow_up_ratio,
    )
    return (scaled.means[:, columns] + scaled.sds[:, columns] * forecasts).T


def single_feature(
    series: Series, settings: BeatSettings, *, blow_up_ratio: float = math.inf
) -> Floats:
    """Forecast a feature from its own past alone."""
    alone = scale([series], settings)
    return multi_feature(alone, [0], settings, blow_up_ratio=blow_up_ratio).ravel()


def each_target(
    sources: Sequence[Series],
    targets: Sequence[int],
    settings: BeatSettings,
    *,
    blow_up_ratio: float = math.inf,
) -> list[Floats]:
    """Forecast the targets from all the sources, `targets_per_filter` of them to a filter.

    With more than `MOST_SOURCES` sources, they are split in halves until few enough, and a target
    is forecast only from the sources in its own part.
    """
    if len(sources) > MOST_SOURCES:
        half, found = len(sources) // 2, dict[int, Floats]()
        for first, end in ((0, half), (half, len(sources))):
            own = [target for target in targets if first <= target < end]
            places = [target - first for target in own]
            made = each_target(sources[first:end], places, settings, blow_up_ratio=blow_up_ratio)
            found.update(zip(own, made, strict=True))
        return [found[target] for target in targets]
    scaled, size = scale(sources, settings), settings.targets_per_filter
    groups = (targets[first : first + size] for first in range(0, len(targets), size))
    return [
        forecast
        for group in groups
        for forecast in multi_feature(scaled, group, settings, blow_up_ratio=blow_up_ratio)
    ]
