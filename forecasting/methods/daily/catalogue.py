"""This module defines the daily methods, and lists them by name in `METHODS`.

Each takes a batch of histories, and returns for each a forecast or the reason for none. A template
is a patient's last 32 days, and patterns are the past stretches most like it, with what followed
them. `wmm` is the wavelet multi-resolution method of Rocha et al. ("the paper"), and `avp` the
average of the patterns.
"""

from collections.abc import Callable, Sequence
from datetime import date
from itertools import compress

import numpy as np

from forecasting.methods.daily.batch import Batch
from forecasting.methods.daily.calibration import ADVISERS, DEFAULT_SIGMAS, Parts
from forecasting.methods.daily.results import (
    Basis,
    Cause,
    DailyForecast,
    NoForecast,
    Outcome,
    SimilarHistory,
)
from forecasting.methods.daily.wmm import WaveletTrend
from similarity.arrays import Floats

Method = Callable[[Batch], Sequence[Outcome]]


def blend(batch: Batch) -> list[Outcome]:
    """Forecast as `level` does, moved towards similar histories as far as that has paid off."""
    fitted, matches, calibration = batch.level, batch.matches, batch.context.calibration
    wanted = np.array([batch.settings.blend_patterns, batch.settings.patterns])
    # The two forecasts that `blend` may move towards, in the order of `ADVISERS`: the mean of what
    # followed many patterns, and that of `wmm`.
    advised = [matches.mean_future(wanted[0]), matches.level[:, None] + batch.wavelet_trend.future]
    # (histories, advisers): the share of the wanted patterns that were found. Advice that rests on
    # fewer is noisier, and counts for less.
    support = np.minimum(batch.pattern_counts[:, None] / wanted, 1)
    # Take no advice for a patient whose medication changed within the template. Other histories
    # know nothing of the change, and would pull the forecast back to the level before it.
    days = batch.settings.template_days
    support[[min(ages, default=days) < days for ages in batch.change_ages]] = 0
    # (histories, days ahead, advisers): how far each adviser is from `level`.
    advice = (np.stack(advised, axis=-1) - fitted.values[..., None]) * support[:, None]
    values = fitted.values + (advice * calibration.weights).sum(axis=-1)
    parts = map(
        Parts, fitted.values, advice, fitted.sd, fitted.mean_sd, np.nanmean(batch.recent, axis=1)
    )
    return [
        DailyForecast(days, {80: narrow, 95: wide}, mean_sd, weights | basis, parts=own)
        for days, narrow, wide, mean_sd, weights, basis, own in zip(
            values,
            calibration.sigmas_80 * fitted.sd,
            calibration.sigmas_95 * fitted.sd,
            (calibration.mean_sd_factor * fitted.mean_sd).tolist(),
            _explain_weights(support * calibration.weights),
            _explain_bases(batch),
            parts,
            strict=True,
        )
    ]


def wmm(batch: Batch) -> list[Outcome]:
    """Forecast by the paper's method, from the best wavelet trends of the nearest patterns."""
    matches, trend = batch.matches, batch.wavelet_trend
    counts = np.minimum(batch.pattern_counts, batch.settings.patterns).tolist()
    most, means = batch.settings.patterns, matches.level.tolist()
    values, levels = matches.level[:, None] + trend.future, _explain_levels(trend)
    owners, first_days = matches.owners[:, :most].tolist(), matches.first_days[:, :most].tolist()
    similarities = matches.similarities(most).tolist()
    likenesses = matches.likenesses(most).round(2).tolist()
    return [
        DailyForecast(
            values[row],
            explanation={"patterns": count, "template_mean": round(means[row], 2), **levels[row]},
            similar=tuple(
                map(
                    SimilarHistory,
                    owners[row][:count],
                    map(date.fromordinal, first_days[row]),
                    similarities[row],
                    matches.patterns[row],
                    likenesses[row],
                )
            ),
            precedents=batch.precedents[row],
        )
        if count
        else _why_no_patterns(batch, row)
        for row, count in enumerate(counts)
    ]


def avp(batch: Batch) -> list[Outcome]:
    """Forecast the average of what followed the nearest patterns: the paper's simplest rival."""
    values = batch.matches.mean_future(batch.settings.patterns)
    counts = np.minimum(batch.pattern_counts, batch.settings.patterns).tolist()
    return [
        DailyForecast(values[row], explanation={"patterns": count})
        if count
        else _why_no_patterns(batch, row)
        for row, count in enumerate(counts)
    ]


def level(batch: Batch) -> list[Outcome]:
    """Forecast the patient's own level, as a bank of Kalman filters tracks it."""
    fitted = batch.level
    return [
        DailyForecast(values, {key: each * sd for key, each in DEFAULT_SIGMAS.items()}, *rest)
        for values, sd, *rest in zip(
            fitted.values, fitted.sd, fitted.mean_sd.tolist(), _explain_bases(batch), strict=True
        )
    ]


def mean32(batch: Batch) -> list[Outcome]:
    """Forecast the mean of the template's measured days. This is the baseline to beat."""
    return flat_forecasts(np.nanmean(batch.recent, axis=1), batch)


def last(batch: Batch) -> list[Outcome]:
    """Forecast the mean of the last measured day."""
    return flat_forecasts(np.array([days[~np.isnan(days)][-1] for days in batch.recent]), batch)


METHODS: dict[str, Method] = {
    method.__name__: method for method in (blend, wmm, avp, level, mean32, last)
}


def flat_forecasts(values: Floats, batch: Batch) -> list[Outcome]:
    """Return, for each value, a forecast that repeats it on every day."""
    return [DailyForecast(np.full(batch.settings.horizon_days, value)) for value in values]


def _explain_bases(batch: Batch) -> list[dict[str, object]]:
    """Return what each forecast of `level` rests on."""
    days, shares = batch.settings.template_days, batch.level.site_share
    sittings = batch.sittings[:, -days:].sum(axis=1, where=~np.isnan(batch.recent))
    bases = (
        Basis(
            days=int(batch.measured_days[row]),
            of_days=days,
            sittings=int(sittings[row]),
            last_age=int(batch.last_ages[row]),
            site_share=0.0 if shares is None else round(float(shares[row]), 2),
            change_age=min((age for age in ages if age < days), default=None),
        )
        for row, ages in enumerate(batch.change_ages)
    )
    return [{"rests_on": vars(basis)} for basis in bases]


def _explain_weights(weights: Floats) -> list[dict[str, object]]:
    """Return the share that `level` and each adviser has in each blend."""
    names = ("level", *ADVISERS)
    return [
        {"weights": {name: round(share, 3) for name, share in zip(names, shares, strict=True)}}
        for shares in np.column_stack([1 - weights.sum(axis=1), weights]).tolist()
    ]


def _explain_levels(trend: WaveletTrend) -> list[dict[str, object]]:
    """Return each wavelet level's six quality measures (θ), and the levels that were chosen.

    The levels are named d1, d2, ... for the details, and a5 (at depth 5) for the approximation.
    """
    depth = trend.chosen.shape[1] - 1
    names = [*(f"d{number}" for number in range(1, depth + 1)), f"a{depth}"]
    return [
        {"theta": dict(zip(names, theta, strict=True)), "chosen_levels": [*compress(names, chosen)]}
        for theta, chosen in zip(trend.theta.round(3).tolist(), trend.chosen.tolist(), strict=True)
    ]


def _why_no_patterns(batch: Batch, row: int) -> NoForecast:
    settings = batch.settings
    unmet = batch.unmet_paper_need(row, settings.min_days_for_patterns, "finding similar histories")
    return unmet or NoForecast(
        Cause.NO_PATTERNS,
        f"No similar history was found: nobody has {settings.pattern_days} days "
        "without a long gap yet.",
    )
