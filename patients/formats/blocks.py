"""This module holds many rows as arrays, in a RowBlock.

Making a Python object for each row would take longer than storing the row in the database. Names
that end in `_us` are in microseconds.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
from datetime import datetime, timezone
from typing import Self

import numpy as np
from numpy.typing import NDArray

from patients.arrays import Floats, Integers, Mask
from patients.formats.rows import ENTRIES, Row
from patients.instants import MICROSECOND, NO_OFFSET, clock_time, split_moment
from patients.measures import MEASURES, Values

_ISO_SECONDS = re.compile(r"(?:[12]\d\d\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d)*+", re.ASCII)
_ISO_TAIL = re.compile(r"(\.\d{1,6})?(Z|[+-]\d\d:[0-5]\d)?", re.ASCII)
_TO_THE_SECOND = len("2026-03-04T08:30:00")


@dataclass(frozen=True)
class RowBlock:
    """A RowBlock is many Rows, with one array for each field."""

    lines: Integers
    patients: NDArray[np.object_]
    clock_us: Integers
    """The local time as the file gives it, in microseconds since 1970-01-01 00:00 local time."""
    offset_us: Integers
    """The local time's offset from UTC, or NO_OFFSET where the source gave none."""
    values: Floats
    """Shaped (rows, measures), in the order of MEASURES. NaN means not measured."""
    entries: Integers
    """How each reading was entered, as an index into ENTRIES."""
    irregular: Mask = field(default_factory=lambda: np.zeros(0, bool))
    notes: NDArray[np.object_] = field(default_factory=lambda: np.zeros(0, object))

    def __post_init__(self) -> None:
        """Fill in `irregular` and `notes` with empty values if they were left out."""
        if not len(self.irregular):
            object.__setattr__(self, "irregular", np.zeros(len(self), bool))
        if not len(self.notes):
            object.__setattr__(self, "notes", np.array([""], object).repeat(len(self)))

    @classmethod
    def of(cls, rows: Sequence[Row]) -> Self:
        """Return these rows as a block."""
        moments = np.array([split_moment(row.measured_at) for row in rows], np.int64).reshape(-1, 2)
        return cls(
            np.array([row.line for row in rows], np.int64),
            np.array([row.patient for row in rows], object),
            moments[:, 0],
            moments[:, 1],
            np.array([row.values.in_order() for row in rows], float).reshape(-1, len(MEASURES)),
            np.array([ENTRIES.index(row.entry) for row in rows], np.int64),
            np.array([row.irregular for row in rows], bool),
            np.array([row.note for row in rows], object),
        )

    @classmethod
    def joined(cls, blocks: Sequence[Self]) -> Self:
        """Return the blocks as one, in order."""
        return cls(
            *(
                np.concatenate([getattr(block, each.name) for block in blocks])
                for each in fields(cls)
            )
        )

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, chosen: Mask | Integers) -> Self:
        return type(self)(*(getattr(self, each.name)[chosen] for each in fields(self)))

    def rows(self) -> Iterator[Row]:
        """Yield each row as an object."""
        for at, offset in enumerate(self.offset_us.tolist()):
            zone = None if offset == NO_OFFSET else timezone(offset * MICROSECOND)
            moment = clock_time(self.clock_us[at]).replace(tzinfo=zone)
            yield Row(
                int(self.lines[at]),
                self.patients[at],
                moment,
                as_values(self.values[at]),
                ENTRIES[self.entries[at]],
                irregular=bool(self.irregular[at]),
                note=self.notes[at],
            )


def as_values(numbers: Floats) -> Values:
    """Return one line of a block's `values`, with None for NaN."""
    return Values(*(None if math.isnan(each) else each for each in numbers.tolist()))


def split_iso_moments(texts: Sequence[str]) -> Integers | None:
    """Parse a column of times into an array shaped (texts, 2): `clock_us`, then `offset_us`.

    Return None unless every text is plain ISO 8601. NumPy parses the part up to the seconds. The
    rest, a fraction and an offset, takes few different values, and each is parsed once.
    """
    heads = [text[:_TO_THE_SECOND] for text in texts]
    tails = [text[_TO_THE_SECOND:] for text in texts]
    together, distinct = "".join(heads), set(tails)
    if len(together) != _TO_THE_SECOND * len(texts) or not _ISO_SECONDS.fullmatch(together):
        return None
    if not all(map(_ISO_TAIL.fullmatch, distinct)):
        return None
    try:
        seconds = np.array(heads, "datetime64[us]").astype(np.int64)
        rest = [split_moment(datetime.fromisoformat(f"1970-01-01T00:00:00{t}")) for t in distinct]
    except ValueError:
        return None
    places = {tail: place for place, tail in enumerate(distinct)}
    moments = np.array(rest, np.int64)[list(map(places.__getitem__, tails))]
    moments[:, 0] += seconds
    return moments
