"""This module holds a library of windows, and finds those whose past is most like a template.

A template is the last days of a series. A window is a stretch of a series: a past as long as a
template, and the future that followed. A window that is found is called a pattern. Level means the
mean of the past, and shape the smoothed values less their level. Windows that start close together
are one episode, of which only one is returned.

The library's own (shared) series are searched for every template. A series that is not among them
(unshared) is searched for its own template alone.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from similarity.arrays import Floats, Ints, Mask
from similarity.index import NOT_FOUND, Neighbours, nearest_among_own
from similarity.measure import likeness, similarity
from similarity.preparation import fill_gaps, reduce_noise
from similarity.reduction import ShapeBasis
from similarity.scan import Scan, within_reach
from similarity.windows import Series, Windows, WindowSettings

# Windows are copied out this many at a time, so that a large library needs little memory.
_WINDOWS_PER_BLOCK = 4096


@dataclass(frozen=True)
class Matches:
    """Matches holds the patterns (whole windows) found for each template, nearest first.

    Templates and patterns are relative to the mean of their past, so adding a template's `level`
    moves them to it.
    """

    level: Floats
    templates: Floats
    """(templates, past days)"""
    patterns: Floats
    """(templates, patterns, past and future days). It is zero where none was found."""
    found: Mask
    owners: Ints
    first_days: Ints
    spread: float
    """The library's typical distance of a day from its window's mean, which scales similarity."""

    def similarities(self, count: int) -> Floats:
        """Return the `similarity` of each template to its `count` nearest patterns."""
        pasts = self.patterns[:, :count, : self.templates.shape[-1]]
        return similarity(self.templates[:, None], pasts, spread=self.spread)

    def likenesses(self, count: int) -> Floats:
        """Return the `likeness` of each template's `count` nearest patterns to it."""
        pasts = self.patterns[:, :count, : self.templates.shape[-1]]
        return likeness(self.templates[:, None], pasts)

    def mean_future(self, count: int) -> Floats:
        """Return the mean of what followed the `count` nearest patterns, at each `level`."""
        futures = self.patterns[:, :count, self.templates.shape[-1] :]
        found = self.found[:, :count].sum(axis=1, keepdims=True)
        mean: Floats = self.level[:, None] + futures.sum(axis=1) / np.maximum(found, 1)
        return mean


@dataclass(frozen=True)
class Templates:
    """Templates are the last days of some series, prepared for any number of searches."""

    owners: Ints
    filled: Floats
    """(templates, past days), with the gaps filled."""
    level: Floats
    shapes: Floats
    """The same days, smoothed and less their `level`."""
    unshared_rows: Ints
    """The templates whose own series is not in the library."""
    unshared_windows: Windows
    """The windows of those series."""


class WindowLibrary:
    """A WindowLibrary finds windows by their shape, whatever their level.

    Shapes are compared in the few directions that carry `variance_share` of the library's variance.
    """

    def __init__(
        self,
        series: Sequence[Series],
        settings: WindowSettings,
        *,
        variance_share: float,
        max_components: int,
    ) -> None:
        self.settings = settings
        self.windows = Windows(series, settings)
        self._owners = {each.owner for each in series}
        self.basis = ShapeBasis.fit(
            map(reduce_noise, _pasts_in_blocks(self.windows, self.windows.starts)),
            length=settings.past_days,
            variance_share=variance_share,
            max_components=max_components,
        )
        # Smoothing is linear, so fold it into the projection, which can then take raw windows.
        smoothing = reduce_noise(np.eye(settings.past_days))
        self._basis_of_raw = replace(self.basis, projection=smoothing @ self.basis.projection)
        self._index = Scan(
            self._points(self.windows, self.windows.starts),
            self.windows.starts,
            min_shift=settings.episode_days,
        )

    def __len__(self) -> int:
        return len(self._index)

    def prepare(self, last_days: Floats, series: Sequence[Series]) -> Templates:
        """Make templates of `last_days`, which has a row for each series, with NaN in its gaps."""
        filled = fill_gaps(last_days)
        shapes = reduce_noise(filled)
        level = shapes.mean(axis=1)
        shapes -= level[:, None]
        owners = np.array([each.owner for each in series], dtype=np.int64)
        rows = np.flatnonzero([each.owner not in self._owners for each in series])
        unshared = Windows([series[row] for row in rows.tolist()], self.settings)
        return Templates(owners, filled, level, shapes, rows, unshared)

    def search(self, templates: Templates, count: int) -> Matches:
        """Find the `count` nearest patterns for each template, each from a different episode."""
        queries = self.basis.reduce(templates.shapes)
        shared = self._index.nearest(queries, count)
        own = self._search_unshared(templates, queries, shared)
        # Merge the two lists by distance. The first `count` columns are the shared windows.
        nearest = np.argsort(np.hstack([shared.distances, own.distances]), kind="stable")[:, :count]
        starts = np.take_along_axis(np.hstack([shared.positions, own.positions]), nearest, axis=1)
        return self.matches_at(templates, starts, is_shared=nearest < count)

    def matches_at(self, templates: Templates, starts: Ints, *, is_shared: Mask) -> Matches:
        """Cut out the windows at `starts`, which is (templates, patterns) and may be `NOT_FOUND`.

        Where `is_shared`, a start is in the library's windows, and elsewhere in the templates' own.
        """
        found = starts != NOT_FOUND
        patterns = np.zeros((*found.shape, self.settings.days))
        owners, first_days = np.full((2, *found.shape), NOT_FOUND)
        for windows, taken in (
            (self.windows, found & is_shared),
            (templates.unshared_windows, found & ~is_shared),
        ):
            patterns[taken] = windows.patterns(starts[taken])
            owners[taken], first_days[taken] = windows.sources(starts[taken])
        level, shapes = templates.level, templates.shapes
        return Matches(level, shapes, patterns, found, owners, first_days, self.basis.spread)

    def _search_unshared(
        self, templates: Templates, queries: Floats, shared: Neighbours
    ) -> Neighbours:
        """Search each unshared series, but only where it could displace a shared window."""
        rows, windows = templates.unshared_rows, templates.unshared_windows
        reach = shared.distances[rows, -1]
        projection = self._basis_of_raw.projection
        is_near = within_reach(windows.days, windows.spans(), projection, queries[rows], reach)
        starts = windows.starts[is_near[windows.starts]]
        return nearest_among_own(
            queries,
            self._points(windows, starts),
            starts,
            query_of_point=rows[windows.places(starts)],
            count=shared.distances.shape[1],
            min_shift=self.settings.episode_days,
        )

    def _points(self, windows: Windows, starts: Ints) -> Floats:
        """Return the windows' pasts in the reduced space in which they are compared."""
        blocks = _pasts_in_blocks(windows, starts)
        return np.concatenate([self._basis_of_raw.reduce(block) for block in blocks])


def _pasts_in_blocks(windows: Windows, starts: Ints) -> Iterator[Floats]:
    """Yield the pasts of these windows, a few thousand at a time."""
    for block in np.array_split(starts, len(starts) // _WINDOWS_PER_BLOCK + 1):
        yield windows.pasts(block)
