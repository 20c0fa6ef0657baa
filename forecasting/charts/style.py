"""The look that all charts share. Figures are made without pyplot, which is not thread-safe."""

import io
from collections.abc import Iterable

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from forecasting.charts.picture import INK, RED

DPI = 110

matplotlib.rcParams.update(
    {
        "axes.spines.top": False,
        "axes.spines.right": False,
        "font.size": 9.5,
        # A "$" in a patient's identifier is text, not the start of a formula.
        "text.parse_math": False,
        # A fixed salt gives an SVG the same ids each time.
        "svg.hashsalt": "telehealth",
    }
)


def new_figure(width_inches: float, height_inches: float) -> Figure:
    return Figure(figsize=(width_inches, height_inches), dpi=DPI, layout="constrained")


def render(figure: Figure, format: str) -> bytes:
    """Return the figure as a file's bytes. An SVG gets no date, so that it is repeatable."""
    out = io.BytesIO()
    figure.savefig(out, format=format, metadata={"Date": None} if format == "svg" else None)
    return out.getvalue()


def draw_limit(axes: Axes, value: float, label: str) -> None:
    """Draw a dashed line across the axes at `value`, with its label in the right margin."""
    axes.axhline(value, color=RED, linestyle="--", linewidth=1)
    axes.text(1.005, value, label, transform=axes.get_yaxis_transform(), va="center", color=INK)


def add_legend(figure: Figure, panels: Iterable[Axes]) -> None:
    """Add one legend below all panels, with each label once."""
    handles = {
        label: handle
        for axes in panels
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if handles:
        figure.legend(
            handles.values(),
            handles,
            loc="outside lower center",
            ncols=7,
            frameon=False,
            columnspacing=1.2,
        )
