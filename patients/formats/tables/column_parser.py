"""This module parses a whole column quickly, by parsing each distinct cell only once.

A million rows hold only some hundreds of distinct pressures.
"""

import struct
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from patients.refusals import RowError

Texts = Sequence[str]

_REMEMBERED_CELLS = 5000


class ColumnParser(dict[Any, int]):
    """A ColumnParser is called with columns of cells, and returns an array of the parsed results.

    As a dict it maps each cell, or tuple of cells, to the index of its result. `__missing__` parses
    one that is new, so known cells are looked up without a Python call. A cell that raises RowError
    gets the result `failed`.
    """

    def __init__(self, parse: Callable[..., Any], *, failed: Any) -> None:
        self._parse, self._failed = parse, failed
        # Start with an empty array that has the type and the row shape of `failed`.
        self._results = np.array([failed], object if isinstance(failed, str) else None)[:0]
        self._new_results: list[Any] = []

    def __missing__(self, key: str | tuple[str, ...]) -> int:
        try:
            self._new_results.append(
                self._parse(*key) if isinstance(key, tuple) else self._parse(key)
            )
        except RowError:
            self._new_results.append(self._failed)
        return self.setdefault(key, len(self))

    def __call__(
        self, count: int, first: Texts | None = None, *others: Texts | None
    ) -> NDArray[Any]:
        """Return the result for each of `count` rows. None stands for a missing column."""
        if len(self) > _REMEMBERED_CELLS:
            self.clear()
            self._results = self._results[:0]
        keys: Iterable[Any] = first or [""] * count
        if any(others):
            keys = zip(keys, *(column or [""] * count for column in others), strict=True)
        if first or any(others):
            # struct packs numbers several times as quickly as NumPy does.
            places = np.frombuffer(struct.pack(f"{count}q", *map(self.__getitem__, keys)), np.int64)
        else:
            places = np.full(count, self[""])
        if self._new_results:
            self._results = np.concatenate(
                [self._results, np.array(self._new_results, self._results.dtype)]
            )
            self._new_results = []
        return self._results.take(places, 0)
