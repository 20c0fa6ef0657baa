"""A Picture is a stack of panels with lines, dots and bands, before it has a file format.

Positions are in the units of the data, and sizes in points.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from similarity.arrays import Floats

# From Okabe and Ito's palette for colour-blind readers. Shape and dash always repeat the colour.
BLUE, ORANGE, RED, GREEN = "#0072B2", "#E69F00", "#D55E00", "#009E73"
INK, GREY = "#1a1a1a", "#808080"

Numbers = Sequence[float] | Floats
Span = tuple[float, float]


@dataclass(frozen=True)
class Mark:
    """A Mark is one thing drawn in a panel. It is a line, which breaks at each NaN.

    With a `marker` it is a set of dots instead, and with `tops` a band from `ys` up to `tops`.
    """

    xs: Numbers
    ys: Numbers
    colour: str
    size: float = 1
    label: str = ""
    marker: str = ""
    """One of Matplotlib's o, ^, v, s, D and P."""
    dashes: tuple[float, ...] = ()
    tops: Numbers = ()
    opacity: float = 1


@dataclass
class Panel:
    """A Panel is one pair of axes. A panel with no marks shows only its title.

    `across` and `up` are the ranges of the axes, and `inches` is the height. `side_notes` are
    labels in the right margin, each at a value.
    """

    title: str
    inches: float = 0
    across: Span = (0, 1)
    ticks: dict[int, str] = field(default_factory=dict)
    marks: list[Mark] = field(default_factory=list)
    side_notes: list[tuple[float, str]] = field(default_factory=list)
    x_label: str = ""
    y_label: str = ""
    up: Span = (0, 1)

    def fit(self) -> None:
        """Set the vertical range so that it holds the marks added so far, with a margin."""
        values = np.concatenate([[*mark.ys, *mark.tops] for mark in self.marks])
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        margin = 0.05 * (high - low or abs(high) or 1)
        self.up = low - margin, high + margin


@dataclass(frozen=True)
class Picture:
    """A Picture is a title above panels, which share one legend."""

    title: str
    panels: list[Panel]

    @property
    def legend(self) -> dict[str, Mark]:
        """Return one mark for each label that is used."""
        return {each.label: each for panel in self.panels for each in panel.marks if each.label}
