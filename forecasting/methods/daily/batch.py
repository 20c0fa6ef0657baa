"""This module holds the patients who are forecast together, and the work their methods share.

A template is a patient's last 32 days. A pattern is a past stretch of anybody's history that
resembles a template, with the days that followed it. "The night" is the last day whose readings are
used (`as_of`), and "the paper" is Rocha et al. Arrays of days have the oldest first.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Self

import numpy as np

from forecasting.methods.daily.calibration import Calibration
from forecasting.methods.daily.history import History
from forecasting.methods.daily.level import LevelForecast, forecast_level
from forecasting.methods.daily.library import PatternLibrary, choose_lenders, lending_order
from forecasting.methods.daily.measures import Measure, measure_of
from forecasting.methods.daily.precedents import FoundPrecedents
from forecasting.methods.daily.results import NoForecast, unmet_need
from forecasting.methods.daily.settings import DailySettings
from forecasting.methods.daily.site import SiteLevel
from forecasting.methods.daily.wmm import WaveletTrend, predict_trend
from similarity.arrays import Floats, Ints
from similarity.library import Matches, Templates


@dataclass(frozen=True)
class Context:
    """A Context holds what is the same for every patient, for one night and one measure."""

    as_of: date
    library: PatternLibrary
    measure: Measure
    settings: DailySettings
    calibration: Calibration
    site: SiteLevel | None = None

    @classmethod
    def learn(
        cls,
        histories: Iterable[History],
        measure: str,
        as_of: date,
        settings: DailySettings = DailySettings(),
        calibration: Calibration | None = None,
    ) -> Self:
        """Return the context that a site with just these histories has on the night `as_of`."""
        by_owner = {history.owner: history for history in histories}
        shuffled = [by_owner[owner] for owner in lending_order(by_owner)]
        scale = measure_of(measure, shuffled, as_of)
        library = PatternLibrary(choose_lenders(shuffled, as_of, settings), as_of, settings)
        site = SiteLevel.learn(
            shuffled, as_of, typical_noise=scale.typical_noise, decimals=scale.decimals + 1
        )
        return cls(as_of, library, scale, settings, calibration or Calibration(), site)


class Batch:
    """A Batch is histories that have enough fresh data to be forecast.

    Its properties have a row for each history. Each is computed once, when a method first needs it.
    """

    def __init__(self, histories: Sequence[History], context: Context) -> None:
        self.histories = histories
        self.context = context
        self.settings = context.settings

    @cached_property
    def recent(self) -> Floats:
        """Return the raw daily means of each template's days."""
        return self.last_year[:, -self.settings.template_days :]

    @cached_property
    def measured_days(self) -> Ints:
        """Return how many of each template's days were measured."""
        counts: Ints = (~np.isnan(self.recent)).sum(axis=1)
        return counts

    @cached_property
    def last_ages(self) -> Ints:
        """Return how many days before the night each history was last measured."""
        ages: Ints = np.isnan(self.recent)[:, ::-1].argmin(axis=1)
        return ages

    @cached_property
    def change_ages(self) -> list[list[int]]:
        """Return how many days before the night each change of medication was made."""
        return [history.change_ages(self.context.as_of) for history in self.histories]

    def unmet_paper_need(self, row: int, min_days: int, what: str) -> NoForecast | None:
        """Return why a history is too thin or stale for one of the paper's methods, if it is."""
        settings = self.settings
        return unmet_need(
            what,
            last_age=self.last_ages[row],
            fresh_days=settings.fresh_days_for_paper,
            measured=self.measured_days[row],
            min_days=min_days,
            of_days=settings.template_days,
        )

    @cached_property
    def matches(self) -> Matches:
        """Return the nearest patterns, as many as any method wants."""
        count = max(self.settings.patterns, self.settings.blend_patterns)
        return self.context.library.by_shape.search(self._templates, count)

    @cached_property
    def precedents(self) -> list[FoundPrecedents]:
        """Return the histories whose trend differs from each one's by less than is notable."""
        tolerance = self.context.measure.notable_change
        return self.context.library.precedents(self._templates, tolerance=tolerance)

    @cached_property
    def _templates(self) -> Templates:
        return self.context.library.templates_of(self.histories, last_days=self.recent)

    @cached_property
    def pattern_counts(self) -> Ints:
        """Return how many patterns each history can use: none if it has too many gaps itself."""
        dense = self.measured_days >= self.settings.min_days_for_patterns
        fresh = self.last_ages < self.settings.fresh_days_for_paper
        return np.where(dense & fresh, self.matches.found.sum(axis=1), 0)

    @cached_property
    def wavelet_trend(self) -> WaveletTrend:
        """Return the wavelet method's result, which is zero for a history with no pattern."""
        settings, matches, size = self.settings, self.matches, len(self.histories)
        future = np.zeros((size, settings.horizon_days))
        # The paper judges each wavelet level by six measures, θ.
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
        """Return the daily means that `level` reads, as (histories, days), NaN if unmeasured."""
        as_of, days = self.context.as_of, self.settings.level_history_days
        return np.array([history.recent(as_of, days) for history in self.histories])

    @cached_property
    def sittings(self) -> Floats:
        """Return the number of sittings on each day of `last_year`."""
        as_of, days = self.context.as_of, self.settings.level_history_days
        return np.array([history.recent_sittings(as_of, days) for history in self.histories])

    @cached_property
    def level(self) -> LevelForecast:
        """Return the forecast of the Kalman filters."""
        changed = np.zeros(self.last_year.shape, dtype=bool)
        for row, ages in enumerate(self.change_ages):
            for age in ages:
                # Mark the day `age` days from the end. A slice marks nothing, where an index would
                # raise, if the change is older than the array.
                changed[row, ::-1][age : age + 1] = True
        return forecast_level(
            self.last_year,
            horizon_days=self.settings.horizon_days,
            typical_noise=self.context.measure.typical_noise,
            sittings=self.sittings,
            changed=changed,
            site=self.context.site,
        )
