"""The patients being forecast together, and the work that their methods share."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from forecasting.methods.daily.calibration import Calibration
from forecasting.methods.daily.history import History
from forecasting.methods.daily.level import LevelForecast, forecast_level
from forecasting.methods.daily.library import Matches, PatternLibrary
from forecasting.methods.daily.measures import Measure
from forecasting.methods.daily.settings import DailySettings
from forecasting.methods.daily.wmm import WaveletTrend, predict_trend
from similarity.arrays import Floats, Ints


@dataclass(frozen=True)
class Context:
    """What is the same for every patient of one night and measure."""

    as_of: date
    library: PatternLibrary
    measure: Measure
    settings: DailySettings
    calibration: Calibration


class Batch:
    """Histories with enough fresh data to be forecast. Each costly step runs once, if at all."""

    def __init__(self, histories: Sequence[History], context: Context) -> None:
        self.histories = histories
        self.context = context
        self.settings = context.settings

    @cached_property
    def recent(self) -> Floats:
        """The raw daily means under each template."""
        return self.last_year[:, -self.settings.template_days :]

    @cached_property
    def measured_days(self) -> Ints:
        counts: Ints = (~np.isnan(self.recent)).sum(axis=1)
        return counts

    @cached_property
    def matches(self) -> Matches:
        count = max(self.settings.patterns, self.settings.blend_patterns)
        return self.context.library.search(self.histories, count)

    @cached_property
    def pattern_counts(self) -> Ints:
        """Usable patterns per history: none where gaps make up too much of its shape."""
        dense = self.measured_days >= self.settings.min_days_for_patterns
        return np.where(dense, self.matches.found.sum(axis=1), 0)

    @cached_property
    def wavelet_trend(self) -> WaveletTrend:
        """Zero for a history with no usable pattern."""
        settings, matches, size = self.settings, self.matches, len(self.histories)
        future = np.zeros((size, settings.horizon_days))
        theta = np.zeros((size, settings.levels + 1, 6))
        chosen = np.zeros((size, settings.levels + 1), dtype=bool)
        counts = np.minimum(self.pattern_counts, settings.patterns)
        # A small library gives some templates fewer patterns; those of one count go together.
        for count in set(counts.tolist()) - {0}:
            rows = counts == count
            trend = predict_trend(
                matches.templates[rows],
                matches.patterns[rows, :count],
                levels=settings.levels,
                spread=matches.spread,
                quality_share=settings.level_quality_share,
            )
            future[rows], theta[rows], chosen[rows] = trend.future, trend.theta, trend.chosen
        return WaveletTrend(future, theta, chosen)

    @cached_property
    def last_year(self) -> Floats:
        as_of, days = self.context.as_of, self.settings.level_history_days
        return np.array([history.recent(as_of, days) for history in self.histories])

    @cached_property
    def level(self) -> LevelForecast:
        return forecast_level(
            self.last_year,
            horizon_days=self.settings.horizon_days,
            typical_noise=self.context.measure.typical_noise,
        )
