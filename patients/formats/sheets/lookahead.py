"""This module iterates over a sheet's records, and can look ahead without using them up."""

import itertools
from collections import deque
from typing import Self

from patients.formats.rows import Refusal
from patients.formats.sheets.delimited import DelimitedRecords, Grid, Record
from patients.formats.sheets.opening import Sheet


class Records:
    """Records yields a sheet's records. `peek` and `put_back` serve the search for a header."""

    def __init__(self, sheet: Sheet) -> None:
        self._source = sheet.records()
        self.sheet_name = sheet.name
        self._ahead: deque[Record | Refusal] = deque()
        self.is_text = isinstance(self._source, DelimitedRecords)
        # The cells of the record before the latest one.
        self.above: list[str] = []
        self._latest: list[str] = []

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Record | Refusal:
        record = self._ahead.popleft() if self._ahead else next(self._source)
        self.above, self._latest = self._latest, [] if isinstance(record, Refusal) else record[1]
        return record

    def peek(self, count: int) -> list[Record | Refusal]:
        self._ahead.extend(itertools.islice(self._source, max(0, count - len(self._ahead))))
        return list(itertools.islice(self._ahead, count))

    def put_back(self, record: Record) -> None:
        self._ahead.appendleft(record)

    def take_grid(self, count: int, *, width: int, numeric_place: int) -> Grid | None:
        """Return the next records in one step, or None unless they are plain delimited text.

        That is, each has `width` cells, no quote, and a digit first in the cell at `numeric_place`.
        """
        if self._ahead or not isinstance(self._source, DelimitedRecords):
            return None
        return self._source.take_grid(count, width=width, numeric_place=numeric_place)
