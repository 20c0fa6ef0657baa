"""Build a plot for the template `review/plot.html`, which writes it into a page as inline SVG.

Unlike an image, it takes the page's colours and fits any width. Everything is placed in per cent
of the plot's size, so that lines stretch while text and markers keep their size.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

Point = tuple[float, float]


class Text(NamedTuple):
    """A label, placed in per cent from the top left corner."""

    style: str
    x: float
    y: float
    text: str


@dataclass
class Plot:
    """A Plot collects SVG paths and labels. Its methods take points in the data's own units.

    `across` and `up` are the ranges of the two axes. A `style` is a class in plots.css.
    """

    title: str
    across: tuple[float, float]
    up: tuple[float, float]
    paths: list[tuple[str, str]] = field(default_factory=list)
    texts: list[Text] = field(default_factory=list)

    @classmethod
    def around(
        cls, title: str, across: tuple[float, float], values: Sequence[float], least_span: float
    ) -> "Plot":
        """Return an empty plot that is high enough for the values, and at least `least_span`.

        Without that least height, a steady patient's noise would look dramatic.
        """
        low, high = min(values), max(values)
        margin = max(0.08 * (high - low), (least_span - (high - low)) / 2)
        return cls(title, across, (low - margin, high + margin))

    def line(self, style: str, points: Iterable[Point], *, longest_gap: float = math.inf) -> None:
        """Join the points by a line, which breaks where two are more than `longest_gap` apart."""
        steps: list[str] = []
        last_x = -math.inf
        for x, y in points:
            place = "{:g} {:g}".format(*self._in_per_cent(x, y))
            is_joined = steps and x - last_x <= longest_gap
            # "h0" is a stroke of no length, which makes a point that stands alone show as a dot.
            steps.append(f"L{place}" if is_joined else f"M{place}h0")
            last_x = x
        self.paths.append((style, "".join(steps)))

    def dots(self, style: str, points: Iterable[Point]) -> None:
        """Draw the points without joining them."""
        self.line(style, points, longest_gap=-math.inf)

    def band(
        self, style: str, xs: Sequence[float], lower: Sequence[float], upper: Sequence[float]
    ) -> None:
        """Draw the outline of the area between two lines."""
        around = [*zip(xs, lower, strict=True), *reversed([*zip(xs, upper, strict=True)])]
        self.line(style, around)

    def level(self, style: str, value: float) -> None:
        """Draw a horizontal line across the plot."""
        self.line(style, [(x, value) for x in self.across])

    def upright(self, style: str, x: float, label: str) -> None:
        """Draw a vertical line with a label at its top."""
        self.line(style, [(x, y) for y in self.up])
        self.text(f"{style}-label", (x, self.up[1]), label)

    def text(self, style: str, point: Point, text: str) -> None:
        """Write a label at a point."""
        self.texts.append(Text(style, *self._in_per_cent(*point), text))

    def grid(self, most: int) -> None:
        """Draw up to `most` labelled lines at round values."""
        low, high = self.up
        steps = (first * 10**power for power in itertools.count() for first in (1, 2, 5))
        step = next(each for each in steps if (high - low) / each <= most)
        for value in range(math.ceil(low / step) * step, math.floor(high) + 1, step):
            self.level("grid", value)
            self.text("grid-label", (self.across[0], value), str(value))

    def _in_per_cent(self, x: float, y: float) -> Point:
        (left, right), (low, high) = self.across, self.up
        from_left = 100 * (x - left) / (right - left)
        from_top = 100 * (high - y) / (high - low)
        return round(from_left, 2), round(from_top, 2)
