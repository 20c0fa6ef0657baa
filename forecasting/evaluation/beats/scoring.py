"""This module says which beats count in a back-test, and measures the error on them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from forecasting.methods.beats.series import Series
from similarity.arrays import Floats, Mask

# A feature's first usable beats are not scored, since the methods are still learning.
WARM_UP_BEATS = 50
# Every recording counts once in a mean, so a brief one, with its erratic RMSE, is left out.
FEWEST_BEATS = 200


@dataclass(frozen=True)
class BeatRecording:
    """A BeatRecording is one person's beat-by-beat features from one sensor, as plain arrays."""

    patient: str
    name: str
    seconds: Floats
    features: Mapping[str, Floats]


def scorable(series: Series) -> bool:
    """Return whether a feature has enough usable beats to be scored."""
    return int(series.kept.sum()) > FEWEST_BEATS


def scored_beats(series: Series) -> Mask:
    """Return the usable beats that come after the warm-up."""
    return series.kept & (series.seen >= WARM_UP_BEATS)


def rmse(truth: Series, forecast: Floats) -> float:
    """Return the RMSE over the scored beats that have a forecast. The others count as failed."""
    errors = (truth.values - forecast)[scored_beats(truth) & ~np.isnan(forecast)]
    return float(np.sqrt(np.mean(errors**2))) if len(errors) else np.nan


def failed_beats(truth: Series, forecast: Floats) -> int:
    """Count the scored beats that have no forecast."""
    return int(np.isnan(forecast[scored_beats(truth)]).sum())


def figure(value: float, form: str = "#.4g") -> str:
    """Write a number for a table: by default to 4 significant digits, to suit any scale."""
    return format(value, form).rstrip(".") if np.isfinite(value) else "–"


def mean_and_sd(values: Sequence[float]) -> list[str]:
    """Return the mean and the standard deviation as table cells."""
    return [
        figure(float(np.mean(values)) if values else np.nan),
        figure(float(np.std(values, ddof=1)) if len(values) > 1 else np.nan),
    ]
