"""Charts as inline SVG. Unlike a picture, one takes the page's theme and fits any width.

Everything is placed in per cent, so that lines stretch while text and markers keep their size.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

Point = tuple[float, float]


class Text(NamedTuple):
    style: str
    x: float
    y: float
    text: str


@dataclass
class Plot:
    """`style` is always a class in review.css."""

    title: str
    across: tuple[float, float]
    up: tuple[float, float]
    paths: list[tuple[str, str]] = field(default_factory=list)
    texts: list[Text] = field(default_factory=list)

    @classmethod
    def around(
        cls, title: str, across: tuple[float, float], values: Sequence[float], least_span: float
    ) -> "Plot":
        """Fit the values. Without `least_span`, a steady patient's noise would look dramatic."""
        low, high = min(values), max(values)
        margin = max(0.08 * (high - low), (least_span - (high - low)) / 2)
        return cls(title, across, (low - margin, high + margin))

    def line(self, style: str, points: Iterable[Point], *, longest_gap: float = math.inf) -> None:
        steps: list[str] = []
        last = -math.inf
        for x, y in points:
            at = self._at(x, y)
            steps.append(f"L{at}" if steps and x - last <= longest_gap else f"M{at}h0")
            last = x
        self.paths.append((style, "".join(steps)))

    def dots(self, style: str, points: Iterable[Point]) -> None:
        self.line(style, points, longest_gap=-math.inf)

    def band(
        self, style: str, xs: Sequence[float], lower: Sequence[float], upper: Sequence[float]
    ) -> None:
        around = [*zip(xs, lower, strict=True), *reversed([*zip(xs, upper, strict=True)])]
        self.line(style, around)

    def level(self, style: str, value: float) -> None:
        self.line(style, [(x, value) for x in self.across])

    def upright(self, style: str, x: float, label: str) -> None:
        self.line(style, [(x, y) for y in self.up])
        self.text(f"{style}-label", (x, self.up[1]), label)

    def text(self, style: str, point: Point, text: str) -> None:
        self.texts.append(Text(style, *self._placed(*point), text))

    def grid(self, most: int) -> None:
        """Draw up to `most` labelled lines at round values."""
        low, high = self.up
        steps = (first * 10**power for power in itertools.count() for first in (1, 2, 5))
        step = next(each for each in steps if (high - low) / each <= most)
        for value in range(math.ceil(low / step) * step, math.floor(high) + 1, step):
            self.level("grid", value)
            self.text("grid-label", (self.across[0], value), str(value))

    def _placed(self, x: float, y: float) -> Point:
        (left, right), (low, high) = self.across, self.up
        return round(100 * (x - left) / (right - left), 2), round(
            100 * (high - y) / (high - low), 2
        )

    def _at(self, x: float, y: float) -> str:
        return "{:g} {:g}".format(*self._placed(x, y))
