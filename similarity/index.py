"""Exact nearest neighbours among sliding windows."""

import numpy as np
from scipy.spatial import KDTree

from similarity.arrays import Floats, Ints

NOT_FOUND = -1


class WindowIndex:
    """A k-d tree over reduced windows that counts neighbouring shifts as one episode.

    `positions` places each window on one time axis. Windows less than `min_shift` apart on it
    are the same episode, so different series must lie at least that far apart.
    """

    def __init__(self, points: Floats, positions: Ints, *, min_shift: int) -> None:
        self._tree = KDTree(points, leafsize=32, balanced_tree=False)
        self._positions = positions
        self._min_shift = min_shift

    def __len__(self) -> int:
        return len(self._positions)

    def nearest(self, queries: Floats, count: int) -> Ints:
        """Return (queries, count) positions, nearest first, padded with `NOT_FOUND`."""
        found = np.full((len(queries), count), NOT_FOUND)
        unfinished = np.arange(len(queries))
        asked = 0
        # Shifts crowd the top of the list, so ask for more until enough episodes remain.
        while len(unfinished) and asked < len(self):
            asked = min(max(4 * asked, count + count // 2), len(self))
            _, windows = self._tree.query(queries[unfinished], k=asked)
            candidates = self._positions[windows.reshape(len(unfinished), asked)]
            found[unfinished] = self._one_per_episode(candidates, count)
            unfinished = unfinished[found[unfinished, -1] == NOT_FOUND]
        return found

    def _one_per_episode(self, candidates: Ints, count: int) -> Ints:
        rows = np.arange(len(candidates))
        available = np.ones(candidates.shape, dtype=bool)
        chosen = np.empty((len(candidates), count), dtype=np.int64)
        for rank in range(count):
            best = candidates[rows, available.argmax(axis=1)]
            chosen[:, rank] = np.where(available.any(axis=1), best, NOT_FOUND)
            available &= np.abs(candidates - best[:, None]) >= self._min_shift
        return chosen
