"""Draw pictures with Matplotlib, either as a PNG or as a figure that a program can add to."""

import io

import numpy as np
from matplotlib import path as paths
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.image import imsave
from matplotlib.transforms import Affine2D

from forecasting.charts.layout import WIDTH, Sheet
from forecasting.charts.picture import INK, Picture
from forecasting.charts.style import DPI, add_legend, new_figure

_SHARE_BEFORE_ANCHOR = {"start": 0, "middle": 0.5, "end": 1}


def to_png(sheet: Sheet) -> bytes:
    """Paint a sheet with Matplotlib's rasteriser alone, which is much quicker than a figure."""
    scale = DPI / 72
    height = round(sheet.height * scale)
    canvas = RendererAgg(round(WIDTH * scale), height, DPI)
    # Paths count upwards from the bottom, and texts downwards from the top.
    to_pixels = Affine2D().scale(scale, -scale).translate(0, height)
    pen = canvas.new_gc()
    pen.set_linewidth(0)
    # Paint the background white, with a square far larger than the sheet.
    canvas.draw_path(pen, paths.Path.unit_rectangle(), Affine2D().scale(10**5), to_rgba("white"))
    for path in sheet.paths:
        pen.set_foreground(path.colour)
        pen.set_linewidth(path.width)
        pen.set_dashes(0, list(path.dashes) or None)
        pieces = list(path.pieces)
        if pieces:
            codes = np.full(sum(map(len, pieces)), paths.Path.LINETO)
            codes[np.cumsum([0, *map(len, pieces[:-1])])] = paths.Path.MOVETO
            fill = None if path.width else to_rgba(path.colour, path.opacity)
            canvas.draw_path(pen, paths.Path(np.vstack(pieces), codes), to_pixels, fill)
    pen.set_foreground(INK)
    for text in (each for each in sheet.texts if each.text):
        font = FontProperties(size=text.size, weight="bold" if text.is_bold else "normal")
        x, y = text.x * scale, text.y * scale
        if text.anchor != "start":
            width = canvas.get_text_width_height_descent(text.text, font, False)[0]
            shift = _SHARE_BEFORE_ANCHOR[text.anchor] * width
            x, y = (x, y + shift) if text.is_upright else (x - shift, y)
        canvas.draw_text(pen, x, y, text.text, font, 90 * text.is_upright)
    out = io.BytesIO()
    imsave(out, canvas.buffer_rgba(), format="png", dpi=DPI, pil_kwargs={"compress_level": 2})
    return out.getvalue()


def to_figure(picture: Picture) -> Figure:
    """Return a figure with one pair of axes for each panel."""
    heights = [each.inches or 0.01 for each in picture.panels]
    figure = new_figure(WIDTH / 72, sum(heights) + 1.1)
    rows = figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    for axes, panel in zip(rows, picture.panels, strict=True):
        axes.set_title(panel.title, loc="left", size=10)
        axes.set(xlim=panel.across, ylim=panel.up, xlabel=panel.x_label, ylabel=panel.y_label)
        axes.set_xticks(list(panel.ticks), panel.ticks.values())
        axes.axis(bool(panel.marks))
        for mark in panel.marks:
            common = {"color": mark.colour, "alpha": mark.opacity, "label": mark.label}
            if len(mark.tops):
                axes.fill_between(mark.xs, mark.ys, mark.tops, lw=0, **common)
            elif mark.marker:
                axes.plot(mark.xs, mark.ys, mark.marker, ms=mark.size, mew=0, **common)
            else:
                dashes = [each / mark.size for each in mark.dashes]
                axes.plot(mark.xs, mark.ys, lw=mark.size, dashes=dashes, **common)
        for at, note in panel.side_notes:
            axes.text(1.005, at, note, transform=axes.get_yaxis_transform(), va="center", color=INK)
    figure.suptitle(picture.title, weight="bold")
    add_legend(figure, rows)
    return figure
