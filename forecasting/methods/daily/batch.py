"""The patients being forecast together, and the work that their methods share."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from forecasting.methods.daily.history import History
from forecasting.methods.daily.level import LevelForecast, forecast_level
from forecasting.methods.daily.library import Matches, PatternLibrary
from forecasting.methods.daily.settings import DailySettings
from similarity.arrays import Floats, Ints


@dataclass(frozen=True)
class Context:
    """What is the same for every patient of one night and measure."""

    as_of: date
    library: PatternLibrary
    typical_noise: float
    """Day-to-day standard deviation of the measure, until a patient's own is known."""
    settings: DailySettings


class Batch:
    """Histories with enough fresh data to be forecast. Each costly step runs once, if at all."""

    def __init__(self, histories: Sequence[History], context: Context) -> None:
        self.histories = histories
        self.context = context
        self.settings = context.settings

    @cached_property
    def recent(self) -> Floats:
        """The raw daily means under each template."""
        return self._last(self.settings.template_days)

    @cached_property
    def measured_days(self) -> Ints:
        counts: Ints = (~np.isnan(self.recent)).sum(axis=1)
        return counts

    @cached_property
    def matches(self) -> Matches:
        count = max(self.settings.patterns, self.settings.blend_patterns)
        return self.context.library.search(self.recent, count)

    @cached_property
    def pattern_counts(self) -> Ints:
        """Usable patterns per history: none where gaps make up too much of its shape."""
        dense = self.measured_days >= self.settings.min_days_for_patterns
        return np.where(dense, self.matches.found.sum(axis=1), 0)

    @cached_property
    def level(self) -> LevelForecast:
        return forecast_level(
            self._last(self.settings.level_history_days),
            horizon_days=self.settings.horizon_days,
            typical_noise=self.context.typical_noise,
        )

    def _last(self, days: int) -> Floats:
        return np.array([history.recent(self.context.as_of, days) for history in self.histories])
