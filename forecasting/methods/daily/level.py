"""`level`: the filters' forecasts, weighted by how well each has fitted this patient.

What the site's patients are like stands in for what a short history cannot say.
"""

from dataclasses import dataclass

import numpy as np

from forecasting.methods.daily.filters import DEFAULT_PACES, TAIL_DEGREES, Filtered
from forecasting.methods.daily.history import DAYLONG_NOISE, relative_noise
from forecasting.methods.daily.rhythm import weekday_effects
from forecasting.methods.daily.site import SiteLevel
from similarity.arrays import Floats, Mask

# With this many measured days a patient is half new.
NEW_DAYS = 30


@dataclass(frozen=True)
class LevelForecast:
    values: Floats
    """(series, horizon)"""
    sd: Floats
    """(series, horizon): of a day's measured mean."""
    mean_sd: Floats
    """(series,): of the mean over the horizon's measured days."""
    site_share: Floats | None = None
    """(series,): how far each was drawn towards the site's level, if that was given."""


def forecast_level(
    means: Floats,
    *,
    horizon_days: int,
    typical_noise: float,
    sittings: Floats | None = None,
    changed: Mask | None = None,
    site: SiteLevel | None = None,
) -> LevelForecast:
    """Forecast each row of (series, days), NaN where unmeasured. No row may be all NaN.

    `sittings` and `changed`, the days on which medication changed, have the same shape.
    """
    measured = ~np.isnan(means)
    daylong = site.daylong_noise if site else DAYLONG_NOISE
    noise = relative_noise(
        np.ones(means.shape) if sittings is None else sittings, measured, daylong
    )
    rhythm = np.zeros((len(means), means.shape[1] + horizon_days))
    if site and site.rhythm:
        rhythm = weekday_effects(means, site.rhythm, horizon_days=horizon_days)
    filtered = Filtered(means - rhythm[:, :-horizon_days], typical_noise, noise, changed)
    weights = filtered.weights(site.paces if site else DEFAULT_PACES)
    site_share = None
    if site:
        doubt = _doubt(site, filtered.levels, measured)
        site_share = (weights * filtered.see_level(site.mean, doubt, horizon_days)).sum(axis=1)
    expected, variance = filtered.ahead(_coming_noise(noise, measured, horizon_days))

    # The filters' disagreement adds to the variance of their mixture.
    mean = (weights[..., None] * expected).sum(axis=1)
    sd = np.sqrt((weights[..., None] * (variance + (expected - mean[:, None]) ** 2)).sum(axis=1))
    return LevelForecast(
        mean[:, :-1] + rhythm[:, -horizon_days:], sd[:, :-1], sd[:, -1], site_share
    )


def _doubt(site: SiteLevel, levels: Floats, measured: Mask) -> Floats:
    """The variance of the site's level, taken as a sight of the patient's.

    It counts for less as the patient's own days add up, and for someone far from everyone else.
    """
    # As under Student's t: a far patient widens the spread that they are judged by.
    spread = (TAIL_DEGREES * site.spread**2 + (site.mean - levels) ** 2) / (TAIL_DEGREES + 1)
    doubt: Floats = spread * (1 + measured.sum(axis=1, keepdims=True) / NEW_DAYS)
    return doubt


def _coming_noise(noise: Floats, measured: Mask, horizon_days: int) -> Floats:
    """For each day ahead and then for their mean, if the patient measures as they lately have."""
    noise, measured = noise[:, -4 * horizon_days :], measured[:, -4 * horizon_days :]
    days = measured.sum(axis=1)
    of_a_day = np.where(days, (noise * measured).sum(axis=1) / np.maximum(days, 1), 1)
    coming = np.repeat(of_a_day[:, None], horizon_days + 1, axis=1)
    # Noise averages out only over the days that are measured. A new patient's start at their first.
    since_first = measured.shape[1] - measured.argmax(axis=1)
    coming[:, -1] /= np.maximum(horizon_days * days / np.maximum(since_first, horizon_days), 1)
    return coming
