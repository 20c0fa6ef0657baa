"""Draw the wavelet method at work on one patient: template, patterns, levels and forecast.

The template is the patient's last days, and the patterns are the past stretches most like it. The
top panel shows them with the forecast. Each small panel shows one wavelet level of them, from the
fastest detail to the slow approximation.
"""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from forecasting.charts.picture import BLUE, GREY, INK, ORANGE
from forecasting.charts.style import add_legend, new_figure
from forecasting.evaluation.daily.accuracy import has_outcome
from forecasting.evaluation.daily.replay import Replay
from forecasting.methods.daily.batch import Batch, Context
from forecasting.methods.daily.history import History
from patients.measures import TABLE
from similarity.arrays import Floats, Ints
from similarity.atrous import atrous_transform
from similarity.clustering import representative

_LEVELS_A_ROW = 3


def example_figures(replay: Replay, histories: Sequence[History]) -> Iterator[tuple[str, Figure]]:
    """Yield the captioned figure of `wmm`'s last forecast that has an outcome, if it made one."""
    if "wmm" not in replay.answers:
        return
    origins = np.flatnonzero(replay.answers["wmm"].answered & has_outcome(replay))
    if not len(origins):
        return
    history = next(each for each in histories if each.owner == replay.owners[origins[-1]])
    as_of = date.fromordinal(int(replay.nights[origins[-1]]))
    batch = Batch([history], Context.learn(histories, replay.measure, as_of))
    yield (
        f"The wavelet method at work on {replay.measure}. This is its last forecast that could be "
        "scored. Each level's trend is that of its most typical pattern, and the forecast is the "
        "sum of the chosen levels' trends.",
        wavelet_figure(batch, replay.measure),
    )


def wavelet_figure(batch: Batch, measure: str) -> Figure:
    """Draw `wmm`'s forecast for the batch's first history, which must have patterns.

    If the history goes on after the night, what was then measured is drawn too.
    """
    settings, matches, result = batch.settings, batch.matches, batch.wavelet_trend
    count = min(int(batch.pattern_counts[0]), settings.patterns)
    level, template, patterns = matches.level[0], matches.templates[0], matches.patterns[0, :count]
    days = np.arange(1 - settings.template_days, settings.horizon_days + 1, dtype=np.int64)
    past, future = days[days <= 0], days[days > 0]

    rows = -(-(settings.levels + 1) // _LEVELS_A_ROW)
    figure = new_figure(9, 3.8 + 1.6 * rows)
    grid = figure.add_gridspec(1 + rows, _LEVELS_A_ROW, height_ratios=[2.2] + [1] * rows)
    top = figure.add_subplot(grid[0, :])
    last_day = batch.context.as_of + timedelta(settings.horizon_days)
    measured = batch.histories[0].recent(last_day, settings.pattern_days)
    top.plot(days, measured, ".", color=GREY, label="Daily mean")
    _draw_series(top, days, level + template, level + patterns)
    top.plot(future, level + result.future[0], color=BLUE, linewidth=3, label="Forecast")
    name = f"{TABLE[measure].label} ({TABLE[measure].unit})" if measure in TABLE else measure
    top.set(xlabel="Days from the night", ylabel=name)
    title = f"The last {len(past)} days, and the {count} nearest patterns moved to their level"
    top.set_title(title, loc="left")

    template_parts = atrous_transform(template, settings.levels)
    pattern_parts = atrous_transform(patterns, settings.levels).swapaxes(0, 1)
    first_axes = None
    for place, trend in enumerate(representative(pattern_parts)):
        row, column = divmod(place, _LEVELS_A_ROW)
        axes = figure.add_subplot(grid[1 + row, column], sharey=first_axes)
        first_axes = first_axes or axes
        _draw_series(axes, days, template_parts[place], pattern_parts[place])
        is_chosen = bool(result.chosen[0, place])
        look = "-" if is_chosen else ":"
        label = "Forecast" if is_chosen else "Trend that was not chosen"
        axes.plot(future, trend[len(past) :], look, color=BLUE, linewidth=2.4, label=label)
        part = f"Detail d{place + 1}" if place < settings.levels else f"Approximation a{place}"
        weight = "bold" if is_chosen else "normal"
        axes.set_title(f"{part}: chosen" if is_chosen else part, loc="left", size=10, weight=weight)
    add_legend(figure, figure.axes)
    return figure


def _draw_series(axes: Axes, days: Ints, template: Floats, patterns: Floats) -> None:
    for pattern in patterns:
        axes.plot(days, pattern, color=ORANGE, linewidth=0.9, label="Pattern, and what followed")
    axes.plot(days[: len(template)], template, color=INK, linewidth=1.8, label="Template")
    axes.axvline(0.5, color=GREY, linewidth=0.8)
