"""An exact nearest-neighbour search that looks at every window, compiled with numba.

In a library of the usual size this is several times as quick as the k-d tree of `index`. A first
pass in single precision finds the nearest window of each group of 32. A second pass then searches
the few nearest groups in double precision.

A point is a window's shape reduced to a few components, and a query is such a point to search for.
Windows whose positions are under `min_shift` apart are one episode, of which only the nearest is
returned.
"""

from functools import cached_property

import numba
import numpy as np
from numpy.typing import NDArray

from similarity.arrays import Floats, Ints, Mask
from similarity.index import NOT_FOUND, Neighbours, WindowIndex

Singles = NDArray[np.float32]

# Fixed sizes let the compiler unroll the loops and fill whole vectors. A row is a point's
# components and its squared length. An episode's windows lie in at most two groups.
_ROW, _GROUP, _QUERIES_AT_ONCE = 8, 32, 32
# These margins are far above the rounding errors of single and of double precision.
_ROUGH, _FINE = 1e-4, 1e-9
# The squared length of padding rows: near the largest float32, so that they are never nearest.
_FAR = 1e38


class Scan:
    """A Scan gives the same answers as `WindowIndex`, which it asks whenever windows are tied."""

    def __init__(self, points: Floats, positions: Ints, *, min_shift: int) -> None:
        self._points, self._positions, self._min_shift = points, positions, min_shift
        self._exact = _padded(points, len(points))
        # Round the rows up to whole groups: -(-a // b) is a / b rounded up.
        self._rough = _padded(points, -(-len(points) // _GROUP) * _GROUP).astype(np.float32)
        self._rough[: len(points), -1] = (points**2).sum(axis=1)
        self._rough[len(points) :, -1] = _FAR

    def __len__(self) -> int:
        return len(self._positions)

    @cached_property
    def _tree(self) -> WindowIndex:
        return WindowIndex(self._points, self._positions, min_shift=self._min_shift)

    def nearest(self, queries: Floats, count: int) -> Neighbours:
        """Return the `count` nearest windows of each query, each from a different episode."""
        if queries.shape[1] >= _ROW or 2 * self._min_shift > _GROUP:
            return self._tree.nearest(queries, count)
        # For a point p and a query q, |p − q|² − |q|² = |p|² − 2 p·q, which ranks points as their
        # distance does. `least` holds its smallest value in each group, as (queries, groups).
        columns = _padded(-2 * queries, -(-len(queries) // _QUERIES_AT_ONCE) * _QUERIES_AT_ONCE).T
        least = _least_by_group(self._rough, columns.astype(np.float32, order="C"))[: len(queries)]
        # The nearest few groups nearly always hold enough episodes, and twice `count` always do.
        found = self._within(count + count // 3, least, queries, count)
        is_short = found[0][:, -1] == NOT_FOUND
        if is_short.any():
            again = self._within(2 * count, least[is_short], queries[is_short], count)
            for whole, part in zip(found, again, strict=True):
                whole[is_short] = part
        positions, distances, is_tied = found
        if is_tied.any():
            positions[is_tied], distances[is_tied] = self._tree.nearest(queries[is_tied], count)
        return Neighbours(positions, distances)

    def _within(
        self, groups: int, least: Singles, queries: Floats, count: int
    ) -> tuple[Ints, Floats, Mask]:
        """Search each query's nearest `groups` groups exactly, as far as the next one's nearest.

        Return the positions, the distances, and which queries met a tie.
        """
        enough = np.full(len(queries), np.inf)
        if least.shape[1] > groups:
            enough[:] = np.partition(least, groups)[:, groups]
        lengths = (queries**2).sum(axis=1)
        margin = _ROUGH * (abs(enough) + lengths)
        return _nearest_in_groups(
            self._exact,
            self._positions,
            _padded(queries, len(queries)),
            least <= (enough + 2 * margin).astype(np.float32)[:, None],
            enough + margin + lengths,
            count,
            self._min_shift,
        )


def _padded(points: Floats, length: int) -> Floats:
    """Return the points padded with zeros to `length` rows of the fixed width."""
    rows = np.zeros((length, _ROW))
    rows[: len(points), : points.shape[1]] = points[:, :_ROW]
    return rows


@numba.njit(cache=True, fastmath={"contract", "nnan", "nsz"})
def _least_by_group(rows: Singles, queries: Singles) -> Singles:
    """Return, for each column of `queries` and each group of rows, their least product."""
    count = queries.shape[1]
    least, found = np.empty((count, len(rows) // _GROUP), np.float32), np.empty(count, np.float32)
    for group in range(len(rows) // _GROUP):
        for query in range(count):
            found[query] = _FAR
        for first in range(group * _GROUP, (group + 1) * _GROUP, 4):
            for query in range(count):
                best = found[query]
                for n in range(4):
                    product = rows[first + n, _ROW - 1]
                    for component in range(_ROW - 1):
                        product += queries[component, query] * rows[first + n, component]
                    best = min(best, product)
                found[query] = best
        for query in range(count):
            least[query, group] = found[query]
    return least


@numba.njit(cache=True, fastmath={"reassoc"})
def _nearest_in_groups(
    points: Floats,
    positions: Ints,
    queries: Floats,
    groups: Mask,
    reach_squared: Floats,
    count: int,
    min_shift: int,
) -> tuple[Ints, Floats, Mask]:
    """Take the nearest window within reach, drop the rest of its episode, and repeat.

    Return the positions, the distances, and which queries met a tie.
    """
    found = np.full((len(queries), count), NOT_FOUND)
    distances = np.full((len(queries), count), np.inf)
    is_tied = np.zeros(len(queries), np.bool_)
    # The distances and positions of the candidates, of which the first `left` are still in play.
    near, at = np.empty(len(points)), np.empty(len(points), np.int64)
    for query in range(len(queries)):
        left = 0
        for group in range(groups.shape[1]):
            if not groups[query, group]:
                continue
            for n in range(_GROUP * group, min(_GROUP * (group + 1), len(points))):
                squared = 0.0
                for component in range(_ROW):
                    squared += (points[n, component] - queries[query, component]) ** 2
                if squared <= reach_squared[query]:
                    near[left], at[left] = np.sqrt(squared), positions[n]
                    left += 1
        for rank in range(count):
            if not left:
                break
            best, distance = 0, np.inf
            for n in range(left):
                if near[n] < distance:
                    best, distance = n, near[n]
            position, kept, tied = at[best], 0, 0
            distances[query, rank], found[query, rank] = distance, position
            for n in range(left):
                tied += near[n] - distance < _FINE
                near[kept], at[kept] = near[n], at[n]
                kept += abs(at[n] - position) >= min_shift
            left = kept
            is_tied[query] |= tied > 1
    return found, distances, is_tied


@numba.njit(cache=True, fastmath={"contract"})
def within_reach(
    days: Floats, spans: Ints, projection: Floats, queries: Floats, reach: Floats
) -> Mask:
    """Return which windows of `days` may lie within `reach` of their query, once projected.

    Each query has the windows that start in its span, which is a first and an end position.
    """
    near = np.zeros(len(days), np.bool_)
    for query in range(len(queries)):
        first, size = spans[query, 0], spans[query, 1] - spans[query, 0]
        squared, reduced = np.zeros(size), np.empty(size)
        for component in range(projection.shape[1]):
            for n in range(size):
                reduced[n] = -queries[query, component]
            for day in range(len(projection)):
                weight, shifted = projection[day, component], days[first + day :]
                for n in range(size):
                    reduced[n] += weight * shifted[n]
            for n in range(size):
                squared[n] += reduced[n] ** 2
        for n in range(size):
            near[first + n] = squared[n] <= (reach[query] + _FINE) ** 2
    return near
