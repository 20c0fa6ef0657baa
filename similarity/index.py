"""This module finds exact nearest neighbours among sliding windows, with a k-d tree.

A point is a window's shape reduced to a few numbers, and a query is such a point to search for.
Windows that start a few days apart are nearly the same, so they count as one episode, and only the
nearest of each episode is returned.
"""

from typing import NamedTuple

import numpy as np

from similarity.arrays import Floats, Ints

NOT_FOUND = -1


class Neighbours(NamedTuple):
    """Both arrays are (queries, count), nearest first. `NOT_FOUND` pads them, infinitely far."""

    positions: Ints
    distances: Floats


class WindowIndex:
    """A k-d tree over reduced windows that counts neighbouring shifts as one episode.

    `positions` places each window on one time axis. Windows less than `min_shift` apart on it
    are the same episode, so different series must lie at least that far apart.
    """

    def __init__(self, points: Floats, positions: Ints, *, min_shift: int) -> None:
        # SciPy is slow to load, and most nights never need a tree.
        from scipy.spatial import KDTree

        self._tree = KDTree(points, leafsize=64, balanced_tree=False, compact_nodes=False)
        self._positions = positions
        self._min_shift = min_shift

    def __len__(self) -> int:
        return len(self._positions)

    def nearest(self, queries: Floats, count: int, *, threads: int = 1) -> Neighbours:
        """Return the `count` nearest windows of each query, each from a different episode."""
        found = _none_found(len(queries), count)
        unfinished = np.arange(len(queries))
        asked = 0
        # The nearest windows are often from one episode, so ask for more until there are enough
        # episodes.
        while len(unfinished) and asked < len(self):
            asked = min(max(3 * asked, count + count // 3 + 1), len(self))
            distances, windows = self._tree.query(queries[unfinished], k=asked, workers=threads)
            shape = len(unfinished), asked
            candidates = Neighbours(
                self._positions[windows.reshape(shape)], distances.reshape(shape)
            )
            found.positions[unfinished], found.distances[unfinished] = _one_per_episode(
                candidates, count, self._min_shift
            )
            unfinished = unfinished[found.positions[unfinished, -1] == NOT_FOUND]
        return found


def nearest_among_own(
    queries: Floats,
    points: Floats,
    positions: Ints,
    *,
    query_of_point: Ints,
    count: int,
    min_shift: int,
) -> Neighbours:
    """Search as `WindowIndex` does, where each query has only a few points of its own.

    `query_of_point` gives the row of `queries` that each point belongs to, and must be sorted.
    """
    column = np.arange(len(points)) - np.searchsorted(query_of_point, query_of_point)
    candidates = _none_found(len(queries), int(column.max(initial=0)) + 1)
    offsets = points - queries[query_of_point]
    candidates.distances[query_of_point, column] = np.sqrt(np.einsum("pc,pc->p", offsets, offsets))
    candidates.positions[query_of_point, column] = positions
    return _one_per_episode(candidates, count, min_shift)


def _one_per_episode(candidates: Neighbours, count: int, min_shift: int) -> Neighbours:
    """Take the nearest candidate, drop its episode, and repeat. This overwrites `candidates`."""
    positions, distances = candidates
    rows = np.arange(len(positions))
    chosen = _none_found(len(rows), count)
    for rank in range(count):
        best = distances.argmin(axis=1)
        is_left = np.isfinite(distances[rows, best])
        if not is_left.any():
            break
        chosen.distances[:, rank] = distances[rows, best]
        chosen.positions[:, rank] = np.where(is_left, positions[rows, best], NOT_FOUND)
        distances[np.abs(positions - chosen.positions[:, rank, None]) < min_shift] = np.inf
    return chosen


def _none_found(queries: int, count: int) -> Neighbours:
    return Neighbours(np.full((queries, count), NOT_FOUND), np.full((queries, count), np.inf))
