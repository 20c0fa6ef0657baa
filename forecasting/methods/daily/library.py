"""Past windows whose following days are known, searchable by shape."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from forecasting.methods.daily.history import History, fill_gaps, reduce_noise
from forecasting.methods.daily.scan import Scan, within_reach
from forecasting.methods.daily.settings import DailySettings
from forecasting.methods.daily.shelf import Shelf
from similarity.arrays import Floats, Ints, Mask
from similarity.index import NOT_FOUND, Neighbours, nearest_among_own
from similarity.measure import likeness, similarity
from similarity.reduction import ShapeBasis

_WINDOWS_PER_BLOCK, _HISTORIES_PER_BLOCK = 4096, 200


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

    def similarities(self, count: int) -> Floats:
        pasts = self.patterns[:, :count, : self.templates.shape[-1]]
        return similarity(self.templates[:, None], pasts, spread=self.spread)

    def likenesses(self, count: int) -> Floats:
        pasts = self.patterns[:, :count, : self.templates.shape[-1]]
        return likeness(self.templates[:, None], pasts)

    def mean_future(self, count: int) -> Floats:
        """The mean of what followed the `count` nearest patterns, at the template's level."""
        futures = self.patterns[:, :count, self.templates.shape[-1] :]
        found = self.found[:, :count].sum(axis=1, keepdims=True)
        mean: Floats = self.level[:, None] + futures.sum(axis=1) / np.maximum(found, 1)
        return mean


def lending_order(owners: Iterable[int]) -> list[int]:
    """A fixed shuffle, so that a full library is not just the patients who enrolled first."""
    return sorted(owners, key=lambda owner: owner * 2654435761 % 2**32)


def choose_lenders(
    candidates: Iterable[History], as_of: date, settings: DailySettings
) -> list[History]:
    """The histories that everyone searches: in `lending_order`, until the library is full."""
    lenders: list[History] = []
    room = settings.library_windows
    remaining = (each for each in candidates if len(each.until(as_of)) >= settings.pattern_days)
    while block := list(itertools.islice(remaining, _HISTORIES_PER_BLOCK)):
        shelf = Shelf(block, as_of, settings)
        windows = np.bincount(shelf.places(shelf.starts), minlength=len(block))
        for history, count in zip(block, windows.tolist(), strict=True):
            if count:
                lenders.append(History(history.owner, history.first_day, history.until(as_of)))
                if (room := room - count) <= 0:
                    return lenders
    return lenders


class PatternLibrary:
    """The windows of one measure that were complete by the end of `as_of`: those of the lenders,
    and for each patient their own."""

    def __init__(self, lenders: Sequence[History], as_of: date, settings: DailySettings) -> None:
        self._as_of, self._settings = as_of, settings
        self._lenders = {history.owner for history in lenders}
        self._shelf = Shelf(lenders, as_of, settings)
        self._basis = ShapeBasis.fit(
            map(reduce_noise, _pasts(self._shelf, self._shelf.starts)),
            length=settings.template_days,
            variance_share=settings.variance_share,
            max_components=settings.max_components,
        )
        # Reducing noise is linear too, so it folds into the projection.
        smoothing = reduce_noise(np.eye(settings.template_days))
        self._from_raw = replace(self._basis, projection=smoothing @ self._basis.projection)
        self._index = Scan(
            self._points(self._shelf, self._shelf.starts),
            self._shelf.starts,
            min_shift=settings.episode_days,
        )

    def __len__(self) -> int:
        return len(self._index)

    def search(self, histories: Sequence[History], count: int) -> Matches:
        """Find `count` patterns for the last days of each history."""
        days = self._settings.template_days
        templates = reduce_noise(
            fill_gaps(np.array([history.recent(self._as_of, days) for history in histories]))
        )
        level = templates.mean(axis=1)
        templates -= level[:, None]
        queries = self._basis.reduce(templates)

        lent = self._index.nearest(queries, count)
        own_shelf, own = self._search_own(histories, queries, lent)
        nearest = np.argsort(np.hstack([lent.distances, own.distances]), kind="stable")[:, :count]
        positions = np.take_along_axis(np.hstack([lent.positions, own.positions]), nearest, axis=1)
        found = positions != NOT_FOUND

        patterns = np.zeros((*found.shape, self._settings.pattern_days))
        owners, first_days = np.full((2, *found.shape), NOT_FOUND)
        for shelf, taken in ((self._shelf, nearest < count), (own_shelf, nearest >= count)):
            taken &= found
            patterns[taken] = shelf.patterns(positions[taken])
            owners[taken], first_days[taken] = shelf.sources(positions[taken])
        return Matches(level, templates, patterns, found, owners, first_days, self._basis.spread)

    def _search_own(
        self, histories: Sequence[History], queries: Floats, lent: Neighbours
    ) -> tuple[Shelf, Neighbours]:
        """Only the few windows that could displace a lent one are searched."""
        rows = np.flatnonzero([history.owner not in self._lenders for history in histories])
        shelf = Shelf([histories[row] for row in rows.tolist()], self._as_of, self._settings)
        reach = lent.distances[rows, -1]
        near = within_reach(
            shelf.days, shelf.spans(), self._from_raw.projection, queries[rows], reach
        )
        starts = shelf.starts[near[shelf.starts]]
        return shelf, nearest_among_own(
            queries,
            self._points(shelf, starts),
            starts,
            query_of_point=rows[shelf.places(starts)],
            count=lent.distances.shape[1],
            min_shift=self._settings.episode_days,
        )

    def _points(self, shelf: Shelf, starts: Ints) -> Floats:
        return np.concatenate([self._from_raw.reduce(block) for block in _pasts(shelf, starts)])


def _pasts(shelf: Shelf, starts: Ints) -> Iterator[Floats]:
    for block in np.array_split(starts, len(starts) // _WINDOWS_PER_BLOCK + 1):
        yield shelf.pasts(block)
