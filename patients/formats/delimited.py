"""Records from lines of delimited text."""

import csv
import itertools
import re
from collections import deque
from collections.abc import Iterator

from patients.formats.limits import MAX_LINE_CHARACTERS
from patients.formats.rows import Refusal

SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_MAX_LINES_IN_A_CELL = 20
_STARTS_LIKE_A_DATE = re.compile(r'[\s"]*(\d+[-/. ]\w+\.?[-/. ]\d|\w+\.? \d+,? \d{4})')

# A line's number and its cells.
Record = tuple[int, list[str]]


def split(line: str, separator: str) -> list[str] | None:
    """A record's cells, or None if a quote is left open."""
    if '"' not in line:
        return line.split(separator)
    try:
        # A closed record ends with its line; an open one swallows the second.
        cells, *rest = csv.reader([line, ""], delimiter=separator, skipinitialspace=True)
    except csv.Error:
        return None
    return cells if rest else None


def records(lines: Iterator[tuple[int, str]], separator: str) -> Iterator[Record | Refusal]:
    """A quoted cell may span lines, but never swallows one that looks like a row of its own,
    so a stray quote costs one row and not the rest of the file."""
    ahead: deque[tuple[int, str]] = deque()
    width = 2
    while numbered := (ahead.popleft() if ahead else next(lines, None)):
        number, line = numbered
        if len(line) > MAX_LINE_CHARACTERS:
            yield Refusal(number, f"the line is longer than {MAX_LINE_CHARACTERS:,} characters")
            continue
        cells = split(line, separator)
        if cells is None:
            ahead.extend(itertools.islice(lines, _MAX_LINES_IN_A_CELL - len(ahead)))
            cells = _close_quote(line, ahead, separator, width)
        if cells is None:
            yield Refusal(number, "a quote is never closed")
            continue
        if len(cells) > 1:
            width = len(cells)
        yield number, cells


def _close_quote(
    line: str, ahead: deque[tuple[int, str]], separator: str, width: int
) -> list[str] | None:
    """Take from `ahead` the lines that complete this one, if there are any."""
    for used, (_, following) in enumerate(ahead, start=1):
        separators = following.count(separator)
        if separators >= width - 1 or (separators and _STARTS_LIKE_A_DATE.match(following)):
            break
        line += "\n" + following
        if (cells := split(line, separator)) is not None:
            for _ in range(used):
                ahead.popleft()
            return cells
    return None
