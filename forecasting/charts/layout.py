"""Lay a picture out as paths and texts on a sheet, in points from its top left corner.

`svg` and `raster` then write the sheet out. Matplotlib's own layout takes forty times as long.

A point is 1/72 inch. Adding 3.4 to a text's y centres it vertically on that height.
"""

import math
import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from forecasting.charts.picture import INK, Mark, Panel, Picture, Span
from similarity.arrays import Floats

WIDTH = 720
# The panels' left and right edges, the height of a line of text, and the length of a tick.
_LEFT, _RIGHT, _LINE, _TICK = 44, WIDTH - 62, 12, 3.5
# These are measured on DejaVu Sans, which is wider than most fonts, so text will fit in others.
_LETTER_WIDTH, _LETTERS_A_LINE = 5.3, 122
_TURNS = np.array([1, -1j, -1, 1j])
# The corners of each marker, as x + yj. Multiplying by -1j makes a quarter turn.
_OUTLINES = {
    "o": np.exp(2j * np.pi * np.arange(10) / 10),
    "^": np.array([-1 + 1j, 1 + 1j, -1j]),
    "v": np.array([-1 - 1j, 1 - 1j, 1j]),
    "s": (1 + 1j) * _TURNS,
    "D": 1.3 * _TURNS,
    "P": np.outer(_TURNS, [0.35 + 0.35j, 1 + 0.35j, 1 - 0.35j]).ravel(),
}


class Path(NamedTuple):
    """A Path is lines or shapes of one colour. Each piece is an array of points.

    A path with a `width` is stroked, and one without is filled.
    """

    pieces: Iterable[Floats]
    colour: str
    width: float = 0
    dashes: tuple[float, ...] = ()
    opacity: float = 1


class Text(NamedTuple):
    """A Text is one line of text. An upright one is turned to read from bottom to top."""

    x: float
    y: float
    text: str
    anchor: Literal["start", "middle", "end"] = "start"
    size: float = 9.5
    is_bold: bool = False
    is_upright: bool = False


@dataclass
class Sheet:
    """A Sheet is `WIDTH` points wide, and grows downwards as things are added to it."""

    title: str
    height: float = 0
    paths: list[Path] = field(default_factory=list)
    texts: list[Text] = field(default_factory=list)


def lay_out(picture: Picture) -> Sheet:
    """Place the title, then each panel under its own title, then the legend."""
    sheet = Sheet(picture.title)
    for line in textwrap.wrap(picture.title, 90):
        sheet.height += 15
        sheet.texts.append(Text(WIDTH / 2, sheet.height, line, "middle", 11.5, is_bold=True))
    for panel in picture.panels:
        sheet.height += 5
        for paragraph in panel.title.splitlines():
            for line in textwrap.wrap(paragraph, _LETTERS_A_LINE):
                sheet.height += _LINE
                sheet.texts.append(Text(_LEFT, sheet.height, line, size=10))
        if panel.marks:
            _add_panel(sheet, panel)
    _add_legend(sheet, picture.legend)
    return sheet


def _add_panel(sheet: Sheet, panel: Panel) -> None:
    top = sheet.height + 5
    # A panel gets 58 points for each of its nominal inches.
    bottom = top + 58 * panel.inches

    def x(at: object) -> Floats:
        return _scaled(at, panel.across, (_LEFT, _RIGHT))

    def y(at: object) -> Floats:
        return _scaled(at, panel.up, (bottom, top))

    for mark in panel.marks:
        # Points outside the panel are left out, such as the days before a new patient began.
        xs = np.where((x(mark.xs) < _LEFT - 1) | (x(mark.xs) > _RIGHT + 1), np.nan, x(mark.xs))
        sheet.paths.append(_path(replace(mark, xs=xs, ys=y(mark.ys), tops=y(mark.tops))))
    frame: list[list[Span]] = [[(_LEFT, top), (_LEFT, bottom), (_RIGHT, bottom)]]
    for at, label in zip(x(list(panel.ticks)), panel.ticks.values(), strict=True):
        frame.append([(at, bottom), (at, bottom + _TICK)])
        sheet.texts.append(Text(at, bottom + 14, label, "middle"))
    for value in _round_values(panel.up, most=round(2 + 2 * panel.inches)):
        at = float(y(value))
        frame.append([(_LEFT, at), (_LEFT - _TICK, at)])
        sheet.texts.append(Text(_LEFT - 6, at + 3.4, f"{value:g}", "end"))
    sheet.paths.append(Path(list(map(np.array, frame)), INK, 0.8))
    sheet.texts += [Text(_RIGHT + 4, float(y(at)) + 3.4, note) for at, note in panel.side_notes]
    sheet.texts.append(Text(13, (top + bottom) / 2, panel.y_label, "middle", is_upright=True))
    sheet.texts.append(Text((_LEFT + _RIGHT) / 2, bottom + 27, panel.x_label, "middle"))
    sheet.height = bottom + _TICK + _LINE * (any(panel.ticks.values()) + bool(panel.x_label))


def _add_legend(sheet: Sheet, legend: dict[str, Mark]) -> None:
    x, y = float(_LEFT), sheet.height + 18
    for label, mark in legend.items():
        width = 36 + _LETTER_WIDTH * len(label)
        if x + width > WIDTH:
            x, y = _LEFT, y + 15
        if len(mark.tops):
            sample = replace(mark, xs=[x, x + 20], ys=[y + 3.5] * 2, tops=[y - 3.5] * 2)
        else:
            xs = [x + 10] if mark.marker else [x, x + 20]
            sample = replace(mark, xs=xs, ys=[y] * len(xs))
        sheet.paths.append(_path(sample))
        sheet.texts.append(Text(x + 25, y + 3.4, label))
        x += width
    sheet.height = math.ceil(y + _LINE)


def _path(mark: Mark) -> Path:
    """Return the path that draws a mark whose positions are already in points."""
    points = np.column_stack([mark.xs, mark.ys])
    if len(mark.tops):
        points = np.vstack([points, np.column_stack([mark.xs, mark.tops])[::-1]])
    is_known = ~np.isnan(points).any(axis=1)
    if mark.marker:
        corners = _OUTLINES[mark.marker] * mark.size / 2
        return Path(points[is_known, None] + np.c_[corners.real, corners.imag], mark.colour)
    if len(mark.tops):
        outlines = [points[is_known]] if is_known.any() else []
        return Path(outlines, mark.colour, opacity=mark.opacity)
    # Each row is the start and the end of a stretch without NaN.
    edges = np.flatnonzero(np.diff(is_known, prepend=False, append=False)).reshape(-1, 2)
    return Path([points[start:end] for start, end in edges], mark.colour, mark.size, mark.dashes)


def _scaled(values: object, span: Span, onto: Span) -> Floats:
    """Map values from one range onto another."""
    share = (np.asarray(values, float) - span[0]) / (span[1] - span[0])
    scaled: Floats = onto[0] + share * (onto[1] - onto[0])
    return scaled


def _round_values(span: Span, *, most: int) -> Iterator[float]:
    """Yield about `most` round values within the span, to label an axis."""
    low, high = span
    power = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(n * power for n in (1, 2, 5, 10, 20) if (high - low) / (n * power) <= most)
    return (n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1))
