"""Every past window whose following days are known, searchable by shape."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np

from forecasting.methods.daily.history import History, bridgeable, fill_gaps, reduce_noise
from forecasting.methods.daily.settings import DailySettings
from similarity.arrays import Floats, Ints, Mask
from similarity.index import NOT_FOUND, WindowIndex
from similarity.measure import similarity
from similarity.reduction import ShapeBasis

_WINDOWS_PER_BLOCK = 8192


@dataclass(frozen=True)
class Matches:
    """The patterns found for each template, nearest first. Shapes are relative to the mean of
    their first `template_days`, so adding a template's `level` shifts them to it."""

    level: Floats
    templates: Floats
    """(templates, template_days)"""
    patterns: Floats
    """(templates, patterns, template_days + horizon_days); zero where none was found."""
    found: Mask
    owners: Ints
    first_days: Ints
    """Ordinals, as of `date.toordinal`."""
    spread: float

    def similarities(self) -> Floats:
        pasts = self.patterns[..., : self.templates.shape[-1]]
        return similarity(self.templates[:, None], pasts, spread=self.spread)

    def mean_future(self, count: int) -> Floats:
        """The mean of what followed the `count` nearest patterns, at the template's level."""
        futures = self.patterns[:, :count, self.templates.shape[-1] :]
        found = self.found[:, :count].sum(axis=1, keepdims=True)
        mean: Floats = self.level[:, None] + futures.sum(axis=1) / np.maximum(found, 1)
        return mean


class PatternLibrary:
    """All patients' windows of one measure that were complete by the end of `as_of`."""

    def __init__(self, histories: Iterable[History], as_of: date, settings: DailySettings) -> None:
        self._settings = settings
        # The series lie end to end in one array; a window is just the position of its first day.
        series, starts, sources, length = [np.empty(0)], [np.empty(0, np.int64)], [], 0
        for history in histories:
            means = history.until(as_of)
            usable = _usable_starts(means, settings)
            if len(usable):
                series.append(fill_gaps(means))
                starts.append(usable + length)
                sources.append((length, history.owner, history.first_day.toordinal()))
                length += len(means)
        self._days = np.concatenate(series)
        self._offsets, self._owners, self._first_days = np.array(sources, int).reshape(-1, 3).T

        positions = np.concatenate(starts)
        self._basis = ShapeBasis.fit(
            self._pasts(positions),
            length=settings.template_days,
            variance_share=settings.variance_share,
            max_components=settings.max_components,
        )
        points = np.concatenate([self._basis.reduce(block) for block in self._pasts(positions)])
        self._index = WindowIndex(points, positions, min_shift=settings.episode_days)

    def __len__(self) -> int:
        return len(self._index)

    def search(self, recent: Floats, count: int) -> Matches:
        """Find `count` patterns for each row of (templates, template_days) daily means."""
        past_days, horizon_days = self._settings.template_days, self._settings.horizon_days
        filled = np.array([fill_gaps(row) for row in recent]).reshape(recent.shape)
        templates = reduce_noise(filled)
        level = templates.mean(axis=1)
        templates -= level[:, None]

        positions = self._index.nearest(self._basis.reduce(templates), count)
        found = positions != NOT_FOUND
        starts = positions[found]
        pasts = self._windows(starts, past_days)
        futures = self._windows(starts + past_days, horizon_days)
        patterns = np.zeros((*found.shape, past_days + horizon_days))
        patterns[found] = np.hstack([pasts, futures]) - pasts.mean(axis=1, keepdims=True)

        source = np.searchsorted(self._offsets, starts, side="right") - 1
        owners, first_days = np.full_like(positions, NOT_FOUND), np.full_like(positions, NOT_FOUND)
        owners[found] = self._owners[source]
        first_days[found] = self._first_days[source] + starts - self._offsets[source]
        return Matches(level, templates, patterns, found, owners, first_days, self._basis.spread)

    def _windows(self, starts: Ints, days: int) -> Floats:
        return reduce_noise(self._days[starts[:, None] + np.arange(days)])

    def _pasts(self, starts: Ints) -> Iterator[Floats]:
        for block in np.array_split(starts, len(starts) // _WINDOWS_PER_BLOCK + 1):
            yield self._windows(block, self._settings.template_days)


def _usable_starts(means: Floats, settings: DailySettings) -> Ints:
    """First days of the windows with no long gap and enough measured days on either side."""
    starts = np.arange(len(means) - settings.pattern_days + 1)
    splits, ends = starts + settings.template_days, starts + settings.pattern_days
    measured = _running_count(~np.isnan(means))
    unbridged = _running_count(~bridgeable(means, settings.longest_bridged_gap_days))
    usable: Ints = starts[
        (unbridged[ends] == unbridged[starts])
        & (measured[splits] - measured[starts] >= settings.min_days_for_patterns)
        & (measured[ends] - measured[splits] >= settings.horizon_days / 2)
    ]
    return usable


def _running_count(days: Mask) -> Ints:
    return np.concatenate([[0], np.cumsum(days)])
