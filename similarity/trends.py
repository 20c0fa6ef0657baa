"""Find windows whose trend is like a template's, by their coarse Haar coefficients.

Day by day, a few weeks of readings are mostly noise, and few windows are alike. Many are alike in
trend. A window's trend here is the means of its four quarters, less their overall mean. The three
coarsest Haar details hold exactly that, so the distance between two windows' details is the root
mean square difference between their trends, in the unit of the data.

A template is the last days of a series, and a window is an earlier stretch of any series. Its level
is its mean.
"""

from dataclasses import dataclass

import numpy as np

from similarity.arrays import Floats, Ints
from similarity.haar import haar_transform
from similarity.index import NOT_FOUND
from similarity.library import Matches, Templates, WindowLibrary
from similarity.reduction import project
from similarity.scan import Scan

PARTS = 4
# A difference in level counts at most this much, beside the same difference in trend.
_LEVEL_WEIGHT = 0.25
# Neighbouring windows have nearly the same trend, so a large library is thinned to about this many.
_MOST_WINDOWS = 4000
# This many more are fetched than are wanted, because some will overlap the template.
_SPARE = 3


@dataclass(frozen=True)
class TrendMatches:
    """TrendMatches holds the windows found for each template, the most alike first."""

    matches: Matches
    differences: Floats
    """(templates, windows): how far each trend is from the template's. It ignores the levels."""
    days_followed: Ints
    """(templates, windows): for how many days each series goes on after it, without a break."""


class TrendSearch:
    """A TrendSearch finds a library's shared windows whose trend is within `tolerance`.

    Among those it prefers a similar level, because what follows a trend depends on where it began.
    """

    def __init__(self, library: WindowLibrary, *, tolerance: float) -> None:
        self._library, self._tolerance = library, tolerance
        windows = library.windows
        starts = windows.starts[:: len(windows.starts) // _MOST_WINDOWS + 1]
        self._projection = coarse_haar_projection(library.settings.past_days)
        points = project(windows.pasts(starts), self._projection)
        # Where levels lie far apart, as weights do, they must not outweigh the trend.
        # Column 0 of a point is the window's level, and the rest are its trend.
        level_spread = float(points[:, 0].std()) if len(points) else 0.0
        level_weight = tolerance / max(level_spread, tolerance / _LEVEL_WEIGHT)
        self._weights = np.array([level_weight] + [1.0] * (PARTS - 1))
        self._starts, self._points = starts, points
        self._index = Scan(points * self._weights, starts, min_shift=library.settings.episode_days)

    def search(self, templates: Templates, count: int, *, first_day: int) -> TrendMatches:
        """Find up to `count` episodes for each template. The templates begin on `first_day`."""
        windows = self._library.windows
        queries = project(templates.filled, self._projection)
        starts = self._index.nearest(queries * self._weights, count + _SPARE).positions

        found = starts != NOT_FOUND
        rows = found.nonzero()[0]
        gaps = self._points[np.searchsorted(self._starts, starts[found])] - queries[rows]
        owners, first_days = windows.sources(starts[found])
        # A window that shares days with the template would be alike for that reason alone.
        overlaps = first_days + self._library.settings.past_days > first_day
        is_itself = overlaps & (owners == templates.owners[rows])
        differences = np.full(starts.shape, np.inf)
        differences[found] = np.where(is_itself, np.inf, np.linalg.norm(gaps[:, 1:], axis=1))
        starts[differences > self._tolerance] = NOT_FOUND

        best = np.arange(len(starts))[:, None], np.argsort(differences, kind="stable")[:, :count]
        starts = starts[best]
        matches = self._library.matches_at(templates, starts, is_shared=starts != NOT_FOUND)
        days_followed = np.zeros(starts.shape, dtype=np.int64)
        days_followed[matches.found] = windows.days_followed(starts[matches.found])
        return TrendMatches(matches, differences[best], days_followed)


def coarse_haar_projection(days: int) -> Floats:
    """Return the (days, 4) matrix that takes a window to its mean and three coarsest details."""
    part_means = np.zeros((days, PARTS))
    for part, its_days in enumerate(np.array_split(np.arange(days), PARTS)):
        part_means[its_days, part] = 1 / len(its_days)
    # The transform keeps sums of squares. Dividing by √4 turns those into mean squares.
    projection: Floats = haar_transform(part_means) / np.sqrt(PARTS)
    return projection
