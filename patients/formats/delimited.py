"""Records from lines of delimited text."""

import csv
import itertools
from collections import deque
from collections.abc import Callable, Iterator

from patients.formats.rows import Refusal
from patients.formats.text import MAX_LINE_CHARACTERS

SEPARATORS = ",;\t|"
_MAX_LINES_IN_A_CELL = 20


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


def records(
    lines: Iterator[tuple[int, str]], separator: str, *, is_row: Callable[[list[str]], bool]
) -> Iterator[tuple[int, list[str]] | Refusal]:
    """Yield (line, cells). A quoted cell may span lines, but never swallows one that `is_row`,
    so a stray quote costs one row and not the rest of the file."""
    ahead: deque[tuple[int, str]] = deque()
    while numbered := (ahead.popleft() if ahead else next(lines, None)):
        number, line = numbered
        if len(line) > MAX_LINE_CHARACTERS:
            yield Refusal(number, f"the line is longer than {MAX_LINE_CHARACTERS:,} characters")
            continue
        cells = split(line, separator)
        if cells is None:
            ahead.extend(itertools.islice(lines, _MAX_LINES_IN_A_CELL - len(ahead)))
            for used, (_, following) in enumerate(list(ahead), start=1):
                if is_row(following.replace('"', "").split(separator)):
                    break
                line += "\n" + following
                if (cells := split(line, separator)) is not None:
                    for _ in range(used):
                        ahead.popleft()
                    break
        yield Refusal(number, "a quote is never closed") if cells is None else (number, cells)
