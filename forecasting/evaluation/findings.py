"""This module defines the tables that every back-test hands to the terminal and the report."""

import math
from collections.abc import Sequence
from dataclasses import dataclass


class NotEnoughDataError(Exception):
    """A back-test has too little data to run. The message says how much is needed."""


@dataclass(frozen=True)
class Table:
    """A Table is one table of a back-test's results, as text."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    """Cells as they are to be read: rounded, and "–" where there is no figure."""
    note: str = ""


def shown(figure: float, style: str) -> str:
    """Format a figure for a table's cell, with a dash in place of NaN."""
    return format(figure, style) if math.isfinite(figure) else "–"
