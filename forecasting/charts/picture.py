"""What a chart shows, in the units of its data. Sizes are in points."""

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
    """A line, broken at each NaN; or dots, with a `marker`; or a band, with `tops`."""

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
    """One with no marks shows only its title."""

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
        """Make `up` hold the marks so far, with a margin."""
        values = np.concatenate([v for each in self.marks for v in (each.ys, each.tops)])
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        margin = 0.05 * (high - low or abs(high) or 1)
        self.up = low - margin, high + margin


@dataclass(frozen=True)
class Picture:
    title: str
    panels: list[Panel]

    @property
    def legend(self) -> dict[str, Mark]:
        return {each.label: each for panel in self.panels for each in panel.marks if each.label}
