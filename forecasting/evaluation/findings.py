"""What every back-test hands to the terminal and to the report."""

import math
from collections.abc import Sequence
from dataclasses import dataclass


class NotEnoughDataError(Exception):
    """The message says how much is needed."""


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    """Cells as they are to be read: rounded, and "–" where there is no figure."""
    note: str = ""


def shown(figure: float, style: str) -> str:
    return format(figure, style) if math.isfinite(figure) else "–"
