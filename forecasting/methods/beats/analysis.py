"""This module turns a beat recording's raw samples into forecasts, errors and deviations.

A target is a feature that is forecast, and a source is one that is forecast from.

A feature is a number measured at every heartbeat, such as the interval between beats. Each is
forecast one beat ahead, and a deviation is a sustained run of unusually large errors. "The paper"
is Yaldiz et al.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from forecasting.methods.beats.catalogue import DEFAULT_METHOD, forecast
from forecasting.methods.beats.deviations import Deviation, find_deviations
from forecasting.methods.beats.errors import half_width_95
from forecasting.methods.beats.screening import SetAside, screen
from forecasting.methods.beats.series import Series
from forecasting.methods.beats.settings import DEFAULT_SETTINGS, BeatSettings
from similarity.arrays import Floats, Mask


@dataclass(frozen=True)
class FeatureAnalysis:
    """A FeatureAnalysis holds the results for one target.

    Its arrays have one entry a beat, in the feature's unit, and NaN where there is none.
    """

    kept: Mask
    set_aside: SetAside
    value: Floats
    """The forecast made one beat earlier. Every beat after the first kept sample has one."""
    lower_95: Floats
    upper_95: Floats
    error: Floats
    """The measured value less the forecast, which the paper offers as a feature of its own."""
    failed_beats: int
    """Beats for which the method should have given a forecast and did not."""


@dataclass(frozen=True)
class BeatAnalysis:
    """A BeatAnalysis is everything that `analyse` finds in one recording."""

    method: str
    features: Mapping[str, FeatureAnalysis]
    """The results for each target, by name."""
    restarts: int
    """The number of long gaps in the targets. Gaps that overlap count once."""
    deviations: tuple[Deviation, ...]
    too_short: str | None
    """Why the forecasts, which are still given, cannot yet be relied on."""


def analyse(
    seconds: Floats,
    features: Mapping[str, Floats],
    *,
    method: str = DEFAULT_METHOD,
    targets: Sequence[str] | None = None,
    settings: BeatSettings = DEFAULT_SETTINGS,
) -> BeatAnalysis:
    """Forecast the targets, by default every feature, with every feature as a source.

    Nothing said of a beat depends on a later one, so appending samples changes no earlier result.
    """
    seconds = np.asarray(seconds, dtype=np.float64)
    sources, set_aside = screen_all(seconds, features, settings)
    forecasts = forecast(method, sources, list(features if targets is None else targets), settings)

    analysed, deviations = {}, []
    for name, value in forecasts.items():
        series = sources[name]
        error = series.values - value
        half_width = half_width_95(error)
        analysed[name] = FeatureAnalysis(
            kept=series.kept,
            set_aside=set_aside[name],
            value=value,
            lower_95=value - half_width,
            upper_95=value + half_width,
            error=error,
            failed_beats=int((np.isnan(value) & (series.seen > 0)).sum()),
        )
        deviations += find_deviations(name, seconds, series, error, settings)
    target_series = [sources[name] for name in forecasts]
    return BeatAnalysis(
        method=method,
        features=analysed,
        restarts=_count_restarts(target_series),
        deviations=tuple(sorted(deviations, key=lambda d: (d.raised_seconds, d.feature))),
        too_short=_too_short(target_series, settings),
    )


def screen_all(
    seconds: Floats, features: Mapping[str, Floats], settings: BeatSettings
) -> tuple[dict[str, Series], dict[str, SetAside]]:
    """Return each feature's usable samples, and the counts of those set aside.

    Raise ValueError if the times are out of order, or a feature has the wrong length.
    """
    if not (np.isfinite(seconds).all() and (np.diff(seconds) > 0).all()):
        raise ValueError("The times of the beats must be finite and increasing.")
    sources, set_aside = {}, {}
    for name, samples in features.items():
        raw = np.asarray(samples, dtype=np.float64)
        if raw.shape != seconds.shape:
            raise ValueError(f"{name} has {raw.size} samples for {len(seconds)} beats.")
        sources[name], set_aside[name] = screen(
            name, seconds, raw, gap_seconds=settings.restart_gap_seconds
        )
    return sources, set_aside


def _count_restarts(targets: Sequence[Series]) -> int:
    """Count the long gaps in the targets. Gaps that overlap count once."""
    # Each gap is (the beat that ends it, the last usable beat before it).
    gaps: list[tuple[int, int]] = []
    for series in targets:
        kept = np.flatnonzero(series.kept)
        ends = np.flatnonzero(series.restarts[kept])
        gaps += zip(kept[ends], kept[ends - 1], strict=True)
    count = counted_until = 0
    for end, start in sorted(gaps):
        if start >= counted_until:
            count, counted_until = count + 1, end
    return count


def _too_short(targets: Sequence[Series], settings: BeatSettings) -> str | None:
    """Return why the recording is too short to rely on, or None if it is not."""
    # For each target, the number of usable beats since the last long gap, this beat included.
    runs = (np.where(series.restarts, 1, series.run + series.kept) for series in targets)
    longest = max((int(run.max(initial=0)) for run in runs), default=0)
    if longest > settings.warm_up_beats:
        return None
    return (
        f"Too short: more than {settings.warm_up_beats} usable beats without a long gap are "
        f"needed, and the longest run has {longest}."
    )
