"""This module describes a table of samples once it has been found in a sheet.

A column's "place" is its index. A column either has a "role", such as the time or the patient, or
holds measured values.
"""

import itertools
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

import numpy as np

from patients.formats.recordings.features import Floats, NumberColumn
from patients.formats.recordings.names import role_of
from patients.formats.rows import FileRefusedError, Refusal
from patients.formats.sheets.delimited import Record
from patients.formats.sheets.opening import Sheet, TextSheet
from patients.formats.text import fold
from patients.refusals import quoted

_ROWS_SURVEYED = 500
_HEADERS_SHOWN = 12
_LABELLED_COMMENT = re.compile(r"\s*#[^(\[]*:(\s|$)")
_PLACE = re.compile(r"#([1-9][0-9]{0,3})")


def is_a_labelled_comment(cells: Sequence[str]) -> bool:
    """Return whether a line is like "# Device: n/a". Its tabs or commas make no columns."""
    return bool(cells and _LABELLED_COMMENT.match(cells[0]))


@dataclass
class SampleTable:
    """A SampleTable is the rows of a sheet after `after_line`, with a name for each column."""

    sheet: Sheet
    after_line: int
    written: list[str]
    """The file's own headers; empty where it has none."""
    names: list[str] = field(default_factory=list)
    """What each column is read as: its header, unless the device or --column knows better."""
    named: set[int] = field(default_factory=set)
    """The places that --column names."""
    is_quotable: bool = True
    """False if the line taken for the header could as well name a person."""
    device: str = ""
    start: datetime | None = None
    """The time of second 0, if it is stated above the table."""
    step_seconds: float | None = None
    """For samples at a stated pace, with no time of their own."""

    def __post_init__(self) -> None:
        self.names = self.names or list(self.written)

    def rename(self, named: Mapping[str, str]) -> None:
        """Apply the user's --column options, given as {header: name}."""
        for header, name in named.items():
            place = self.place_of(header)
            if place is None:
                shown = ", ".join(map(self.label, range(min(len(self.names), _HEADERS_SHOWN))))
                raise FileRefusedError(
                    f"--column names {quoted(header)}, which is none of the columns: {shown}"
                )
            self.names[place] = name
            self.named.add(place)

    def place_of(self, header: str) -> int | None:
        """Return the place of a column that is named by its header or as "#2", or None."""
        number = _PLACE.fullmatch(header)
        if number:
            return int(number[1]) - 1 if int(number[1]) <= len(self.names) else None
        # The wanted header is put last, so finding it only there means that no column has it.
        spelt = [fold(each).replace(" ", "") for each in (*self.written, header)]
        place = spelt.index(spelt[-1])
        return place if place < len(self.written) else None

    def roles(self) -> dict[str, int]:
        """Return the place of each role, such as "patient" or "time".

        A logger may set several sensors side by side, each with its own column of times. The one
        used is then the last before the first sensor that --column names.
        """
        chosen = min((at for at in self.named if not role_of(self.names[at])), default=0)
        places: dict[str, int] = {}
        for place in sorted(range(len(self.names)), key=lambda at: at not in self.named):
            role = role_of(self.names[place])
            if role:
                first = places.setdefault(role, place)
                is_twin = self.names[first] == self.names[place] and first not in self.named
                if is_twin and place < chosen:
                    places[role] = place
        return places

    def label(self, place: int) -> str:
        """Return what a message calls the column."""
        return quoted(self._citation(place), longest=100)

    def option(self, name: str, place: int) -> str:
        """Return the option that reads this column as `name`, ready to be pasted."""
        text = f"{name}={self._citation(place)}"
        return f"--column {shlex.quote(text)}"

    def records(self) -> Iterator[Record | Refusal]:
        """Yield the lines below the header, except blanks, comments and repeated headers."""
        for record in self.sheet.records():
            if isinstance(record, Refusal):
                if record.line > self.after_line:
                    yield record
            elif record[0] > self.after_line and not self._is_filler(record[1]):
                yield record

    @cached_property
    def top(self) -> list[list[str]]:
        """Return the first rows, from which the columns' formats are judged."""
        records = itertools.islice(self.records(), _ROWS_SURVEYED)
        return [record[1] for record in records if not isinstance(record, Refusal)]

    def top_cells(self, place: int) -> list[str]:
        """Return those of a column's first cells that hold a digit."""
        cells = (row[place].strip() for row in self.top if place < len(row))
        return [cell for cell in cells if any(map(str.isdigit, cell))]

    def top_numbers(self, place: int) -> Floats:
        """Return the numbers in a column's first cells."""
        cells, column = self.top_cells(place), self.column(place)
        column.add(range(len(cells)), cells, dots_may_group=False)
        numbers = column.take()
        return numbers[np.isfinite(numbers)]

    def column(self, place: int) -> NumberColumn:
        commas = isinstance(self.sheet, TextSheet) and self.sheet.separator == ","
        return NumberColumn(self.names[place], place, commas, is_named=place in self.named)

    def _citation(self, place: int) -> str:
        """Return the column's header if it is unique and safe to quote, or else its number."""
        header = self.written[place]
        is_plain = header.isprintable() and 0 < len(header) <= 100 and "'" not in header
        is_usable = self.is_quotable and is_plain and self.written.count(header) == 1
        return header if is_usable else f"#{place + 1}"

    def _is_filler(self, cells: Sequence[str]) -> bool:
        first = cells[0].strip() if cells else ""
        if first[:1].isdigit():
            return False
        is_comment = first.startswith("#") and not "".join(cells[1:]).strip()
        is_repeat = [cell.strip() for cell in cells[: len(self.written)]] == self.written
        return (
            is_comment
            or is_a_labelled_comment(cells)
            or is_repeat
            or not "".join(cells).strip(" -")
        )
