"""This module is the method `level`, which averages the forecasts of many Kalman filters.

Each filter counts by how well it has fitted this patient. A short history says little, so its
forecast is drawn towards the mean level of the site's (the clinic's) patients. The weekly rhythm is
taken out before filtering and put back afterwards. A surprise is a day's mean less what the filters
predicted, and a run is a series of surprises of one sign.
"""

from dataclasses import dataclass

import numpy as np

from forecasting.methods.daily.filters import DEFAULT_PACES, TAIL_DEGREES, Filtered
from forecasting.methods.daily.history import DAYLONG_NOISE, relative_noise
from forecasting.methods.daily.rhythm import weekday_effects
from forecasting.methods.daily.site import SiteLevel
from similarity.arrays import Floats, Mask

# Once a patient has this many measured days, the site's level counts half as much as at first.
NEW_DAYS = 30
# A run of surprises starts to count, and counts in full, when it adds up to this many standard
# deviations. A day adds at most 2.5. Short runs are often noise, so they only widen a forecast.
WIDENING_RUN_SIGMAS, MOVING_RUN_SIGMAS = (3.5, 5.5), (7.0, 9.0)
# After a run, the last day counts as at most this many standard deviations from the forecast, in
# case it is an outlier.
MOST_RUN_NOISE = 3.0


@dataclass(frozen=True)
class LevelForecast:
    """A LevelForecast holds the forecasts of many series, with their standard deviations."""

    values: Floats
    """(series, horizon)"""
    sd: Floats
    """(series, horizon): the standard deviation of a day's measured mean."""
    mean_sd: Floats
    """(series,): the standard deviation of the mean over the horizon's measured days."""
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
        site_variance = _site_level_variance(site, filtered.levels, measured)
        site_share = (weights * filtered.see_level(site.mean, site_variance, horizon_days)).sum(
            axis=1
        )
    # Both are (series, filters, horizon + 1). The extra last entry is for the mean over the
    # horizon.
    expected, variance = filtered.ahead(_coming_noise(noise, measured, horizon_days))

    # The filters' disagreement adds to the variance of their mixture.
    mean = (weights[..., None] * expected).sum(axis=1)
    sd = np.sqrt((weights[..., None] * (variance + (expected - mean[:, None]) ** 2)).sum(axis=1))

    last_measured = means.shape[1] - 1 - measured[:, ::-1].argmax(axis=1)
    last_values = (means - rhythm[:, :-horizon_days])[np.arange(len(means)), last_measured]
    runs = (weights * filtered.runs).sum(axis=1)
    mean, sd = _allow_for_runs(mean, sd, runs, last_values, typical_noise)
    return LevelForecast(
        mean[:, :-1] + rhythm[:, -horizon_days:], sd[:, :-1], sd[:, -1], site_share
    )


def _allow_for_runs(
    mean: Floats, sd: Floats, runs: Floats, last_values: Floats, typical_noise: float
) -> tuple[Floats, Floats]:
    """Move and widen the forecasts of series whose last days were all surprises on one side.

    The filters lag behind a change that is still under way. A narrow band below the last weight
    would read as a recovery, for which there is no evidence yet. So the band widens until it holds
    the last day, and after a long run the forecast also moves halfway to that day.
    """
    side = np.sign(runs)
    furthest = MOST_RUN_NOISE * np.maximum(sd[:, 0], typical_noise)
    lag = np.clip(side * (last_values - mean[:, 0]), 0, furthest)
    shift = np.interp(abs(runs), MOVING_RUN_SIGMAS, (0, 1)) * lag / 2
    added_variance = np.interp(abs(runs), WIDENING_RUN_SIGMAS, (0, 1)) * (lag - shift) ** 2
    return mean + (side * shift)[:, None], np.sqrt(sd**2 + added_variance[:, None])


def _site_level_variance(site: SiteLevel, levels: Floats, measured: Mask) -> Floats:
    """Return the variance of the site's level, when it is taken as a measurement of the patient's.

    It counts for less as the patient's own days add up, and for someone far from everyone else.
    """
    # As under Student's t: a far patient widens the spread that they are judged by.
    spread = (TAIL_DEGREES * site.spread**2 + (site.mean - levels) ** 2) / (TAIL_DEGREES + 1)
    site_variance: Floats = spread * (1 + measured.sum(axis=1, keepdims=True) / NEW_DAYS)
    return site_variance


def _coming_noise(noise: Floats, measured: Mask, horizon_days: int) -> Floats:
    """Return the relative noise of each day ahead, and then that of their mean.

    It assumes that the patient goes on measuring as often as they lately have.
    """
    noise, measured = noise[:, -4 * horizon_days :], measured[:, -4 * horizon_days :]
    days = measured.sum(axis=1)
    of_a_day = np.where(days, (noise * measured).sum(axis=1) / np.maximum(days, 1), 1)
    coming = np.repeat(of_a_day[:, None], horizon_days + 1, axis=1)
    # Noise averages out only over the days that are measured, counted from the first of them.
    since_first = measured.shape[1] - measured.argmax(axis=1)
    coming[:, -1] /= np.maximum(horizon_days * days / np.maximum(since_first, horizon_days), 1)
    return coming
