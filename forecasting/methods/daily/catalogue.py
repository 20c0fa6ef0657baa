"""The daily methods by name. Each takes a batch and answers once for each of its histories."""

from collections.abc import Callable, Sequence
from datetime import date

import numpy as np

from forecasting.methods.daily.batch import Batch
from forecasting.methods.daily.results import (
    Cause,
    DailyForecast,
    NoForecast,
    Outcome,
    SimilarHistory,
)
from forecasting.methods.daily.wmm import WaveletTrend, predict_trend
from similarity.arrays import Floats

Method = Callable[[Batch], Sequence[Outcome]]


def blend(batch: Batch) -> list[Outcome]:
    """`level`, moved part of the way to what followed many similar histories."""
    wanted, fitted = batch.settings.blend_patterns, batch.level
    counts = np.minimum(batch.pattern_counts, wanted)
    # The mean of few patterns is mostly noise, so it counts for less.
    weights = batch.settings.blend_pattern_weight * counts / wanted
    values = fitted.values + weights[:, None] * (batch.matches.mean_future(wanted) - fitted.values)
    return [
        DailyForecast(
            values[row],
            fitted.sd[row],
            float(fitted.mean_sd[row]),
            explanation={
                "weights": {"level": round(1 - weight, 3), "patterns": round(weight, 3)},
                "patterns": int(counts[row]),
            },
        )
        for row, weight in enumerate(weights.tolist())
    ]


def wmm(batch: Batch) -> list[Outcome]:
    """The paper's method: the best wavelet trends of the nearest patterns."""
    settings, matches = batch.settings, batch.matches
    counts = np.minimum(batch.pattern_counts, settings.patterns)
    similarities = matches.similarities()
    forecasts: dict[int, Outcome] = {}
    # A small library gives some templates fewer patterns; those of one count go together.
    for count in set(counts.tolist()) - {0}:
        rows = np.flatnonzero(counts == count)
        trend = predict_trend(
            matches.templates[rows],
            matches.patterns[rows, :count],
            levels=settings.levels,
            spread=matches.spread,
            quality_share=settings.level_quality_share,
        )
        for place, row in enumerate(rows.tolist()):
            similar = tuple(
                SimilarHistory(
                    owner=int(matches.owners[row, rank]),
                    first_day=date.fromordinal(matches.first_days[row, rank]),
                    similarity=float(similarities[row, rank]),
                    shape=matches.patterns[row, rank],
                )
                for rank in range(count)
            )
            forecasts[row] = DailyForecast(
                matches.level[row] + trend.future[place],
                explanation={"patterns": count, **_explain_levels(trend, place)},
                similar=similar,
            )
    return [forecasts.get(row) or _why_no_patterns(batch, row) for row in range(len(counts))]


def avp(batch: Batch) -> list[Outcome]:
    """The paper's simplest rival: the average of what followed the nearest patterns."""
    values = batch.matches.mean_future(batch.settings.patterns)
    counts = np.minimum(batch.pattern_counts, batch.settings.patterns).tolist()
    return [
        DailyForecast(values[row], explanation={"patterns": count})
        if count
        else _why_no_patterns(batch, row)
        for row, count in enumerate(counts)
    ]


def level(batch: Batch) -> list[Outcome]:
    """The patient's own level, followed by a bank of Kalman filters."""
    fitted = batch.level
    return list(map(DailyForecast, fitted.values, fitted.sd, fitted.mean_sd.tolist()))


def mean32(batch: Batch) -> list[Outcome]:
    """The mean of the template's measured days: the baseline to beat."""
    return _held(np.nanmean(batch.recent, axis=1), batch)


def last(batch: Batch) -> list[Outcome]:
    """The last measured day."""
    return _held(np.array([days[~np.isnan(days)][-1] for days in batch.recent]), batch)


METHODS: dict[str, Method] = {
    method.__name__: method for method in (blend, wmm, avp, level, mean32, last)
}


def _held(values: Floats, batch: Batch) -> list[Outcome]:
    return [DailyForecast(np.full(batch.settings.horizon_days, value)) for value in values]


def _explain_levels(trend: WaveletTrend, place: int) -> dict[str, object]:
    depth = trend.chosen.shape[1] - 1
    names = [*(f"d{number}" for number in range(1, depth + 1)), f"a{depth}"]
    return {
        "theta": dict(zip(names, trend.theta[place].round(3).tolist(), strict=True)),
        "chosen_levels": [names[number] for number in np.flatnonzero(trend.chosen[place])],
    }


def _why_no_patterns(batch: Batch, row: int) -> NoForecast:
    settings, measured = batch.settings, batch.measured_days[row]
    if measured < settings.min_days_for_patterns:
        return NoForecast(
            Cause.TOO_LITTLE_DATA,
            f"Only {measured} of the last {settings.template_days} days were measured; "
            f"finding similar histories needs {settings.min_days_for_patterns}.",
        )
    return NoForecast(
        Cause.NO_PATTERNS,
        f"No similar history was found: nobody has {settings.pattern_days} days "
        "without a long gap yet.",
    )
