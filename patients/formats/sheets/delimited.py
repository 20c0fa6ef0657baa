"""This module splits lines of delimited text, such as CSV, into records of cells.

Python's `csv` is used only line by line, since with it a stray quote would swallow the rest of the
file.

A Record is a line's number and its cells. A Grid is many records, held column by column.
"""

import csv
import itertools
import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

from patients.formats.ceilings import MAX_LINE_CHARACTERS
from patients.formats.rows import Refusal

SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_MAX_LINES_IN_A_CELL = 20
_COMMAS_OF_A_ROW = 5
# Lines with more characters are not taken in bulk, since a Grid makes two copies of them.
_LONGEST_IN_A_GRID = 2000
_STARTS_LIKE_A_DATE = re.compile(r'[\s"]*(\d+[-/. ]\w+\.?[-/. ]\d|\w+\.? \d+,? \d{4})')

# A line's number and its cells.
Record = tuple[int, list[str]]


@dataclass(frozen=True)
class Grid:
    """A Grid holds records that all have the same number of cells, column by column."""

    lines: Sequence[int]
    columns: Sequence[Sequence[str]]

    @classmethod
    def of(cls, records: Sequence[Record]) -> Self:
        rows = [cells for _, cells in records]
        return cls([line for line, _ in records], list(zip(*rows, strict=True)))

    def __len__(self) -> int:
        return len(self.lines)

    def __iter__(self) -> Iterator[Record]:
        return zip(self.lines, map(list, zip(*self.columns, strict=True)), strict=True)

    def __getitem__(self, at: int) -> Record:
        return self.lines[at], [column[at] for column in self.columns]


def split(line: str, separator: str) -> list[str] | None:
    """Return a line's cells, or None if a quote is left open."""
    if '"' not in line:
        return line.split(separator)
    try:
        # Give the reader an empty second line. It comes back as `rest` unless a quote is still
        # open.
        cells, *rest = csv.reader([line, ""], delimiter=separator, skipinitialspace=True)
    except csv.Error:
        return None
    return cells if rest else None


def could_pass_for_rows(text: str) -> bool:
    """Return whether the later lines of a quoted cell could be mistaken for rows of readings."""
    later = text.split("\n")[1:]
    return len(later) > _MAX_LINES_IN_A_CELL or any(
        line.count(",") >= _COMMAS_OF_A_ROW or _STARTS_LIKE_A_DATE.match(line) for line in later
    )


class DelimitedRecords:
    """DelimitedRecords yields a record, or a Refusal, for each row of text.

    A quoted cell may span lines, but never takes in one that looks like a row of its own. So a
    stray quote costs one row, and not the rest of the file.
    """

    def __init__(self, lines: Iterator[tuple[int, str]], separator: str) -> None:
        self._lines, self._separator = lines, separator
        self._ahead: deque[tuple[int, str]] = deque()
        # The number of cells in the latest row. A line with as many looks like a row of its own.
        self._width = 2

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Record | Refusal:
        number, line = self._ahead.popleft() if self._ahead else next(self._lines)
        if len(line) > MAX_LINE_CHARACTERS:
            return Refusal(number, f"the line is longer than {MAX_LINE_CHARACTERS:,} characters")
        cells = split(line, self._separator)
        if cells is None:
            cells = self._close_quote(line)
        if cells is None:
            # Accept a file that ends just after the opening quote of an empty last cell. Some apps
            # write that, and nothing is missing.
            before, opened, rest = line.rpartition(f'{self._separator}"')
            is_whole = opened and not rest.strip() and not self._ahead
            cells = split(before, self._separator) if is_whole else None
            if not cells:
                return Refusal(number, "a quote is never closed")
        if len(cells) > 1:
            self._width = len(cells)
        return number, cells

    def take_grid(self, count: int, *, width: int, numeric_place: int) -> Grid | None:
        """Return the next `count` records in one step, which is several times as fast.

        Return None, and take nothing, unless each has `width` cells, no quote, and a digit first in
        the cell at `numeric_place`.
        """
        taken = [] if self._ahead else list(itertools.islice(self._lines, count))
        if not taken:
            return None
        numbers, lines = zip(*taken, strict=True)
        are_short = max(map(len, lines)) <= _LONGEST_IN_A_GRID
        separator_counts = set(map(str.count, lines, itertools.repeat(self._separator)))
        together = self._separator.join(lines) if are_short else ""
        if are_short and separator_counts == {width - 1} and '"' not in together:
            cells = together.split(self._separator)
            columns = [cells[place::width] for place in range(width)]
            # If the first and last cells in sort order begin with a digit, they all do.
            if min(columns[numeric_place]) >= "0" and max(columns[numeric_place])[0] <= "9":
                return Grid(numbers, columns)
        self._ahead.extend(taken)
        return None

    def _close_quote(self, line: str) -> list[str] | None:
        """Take the lines that close this one's open quote, and return all the cells, or None."""
        ahead, separator = self._ahead, self._separator
        ahead.extend(itertools.islice(self._lines, max(0, _MAX_LINES_IN_A_CELL - len(ahead))))
        for used, (_, following) in enumerate(itertools.islice(ahead, _MAX_LINES_IN_A_CELL), 1):
            closes_at_once = following.split(separator, 1)[0].find('"') > 0
            is_wide = not closes_at_once and following.count(separator) >= self._width - 1
            if is_wide or (separator in following and _STARTS_LIKE_A_DATE.match(following)):
                break
            line += "\n" + following
            cells = split(line, separator)
            if cells is not None:
                for _ in range(used):
                    ahead.popleft()
                return cells
        return None
