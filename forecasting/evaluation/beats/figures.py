"""This module draws the beat-by-beat report's figures, of the kinds that Yaldiz et al. have."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from forecasting.charts.picture import BLUE, GREY, INK, ORANGE
from forecasting.charts.style import add_legend, new_figure
from forecasting.evaluation.beats.backtest import BeatBacktest, Replay
from forecasting.evaluation.beats.scenarios import PAPER_TARGETS, TITLE
from forecasting.evaluation.beats.scoring import WARM_UP_BEATS, scorable
from forecasting.evaluation.findings import Table

# More beats than this could not be told apart.
_BEATS_DRAWN = 150
_COLOURS = {"adaptive": BLUE, "fixed": ORANGE, "tuned": GREY}


def beat_figures(backtest: BeatBacktest) -> Iterator[tuple[str, Figure]]:
    """Yield each figure with its caption."""
    replay = next(each for each in backtest.replays if any(map(scorable, each.truth.values())))
    method = next(iter(replay.analyses))
    yield (
        f"Forecast against measurement. These are the forecasts of {method}, one beat ahead, for "
        f"the first scored beats of {replay.recording.patient}, {replay.recording.name}.",
        _forecasts(replay, method),
    )
    scenarios = next(table for table in backtest.tables if table.title == TITLE)
    if any("adaptive" in row for row in scenarios.rows):
        yield (
            "Adaptive against fixed noise. The bars are the Kalman filters' mean RMSE in the table "
            "of scenarios, with Q and R estimated from the last beats, fixed, or tuned on other "
            "people. PN and N have noise on some or all features, and M has lost beats.",
            _adaptive_against_fixed(scenarios),
        )


def _forecasts(replay: Replay, method: str) -> Figure:
    long_enough = [name for name, series in replay.truth.items() if scorable(series)]
    names = [name for name in PAPER_TARGETS if name in long_enough] or long_enough[:2]
    figure = new_figure(8, 0.9 + 2 * len(names))
    panels = figure.subplots(len(names), squeeze=False)[:, 0]
    for axes, name in zip(panels, names, strict=True):
        truth, made = replay.truth[name], replay.analyses[method].features[name]
        beats = np.flatnonzero(truth.kept)[WARM_UP_BEATS:][:_BEATS_DRAWN]
        interval = made.lower_95[beats], made.upper_95[beats]
        axes.fill_between(beats, *interval, color=BLUE, alpha=0.2, lw=0, label="95% interval")
        axes.plot(beats, made.value[beats], color=BLUE, label="Forecast")
        axes.plot(beats, truth.values[beats], ".", color=INK, markersize=4, label="Measured")
        axes.set_ylabel(name)
    panels[-1].set_xlabel("Beat")
    add_legend(figure, panels)
    return figure


def _adaptive_against_fixed(scenarios: Table) -> Figure:
    rows = pd.DataFrame(list(scenarios.rows), columns=list(scenarios.header))
    rows = rows[rows["Q and R"].isin(list(_COLOURS))]
    methods = list(rows["Method"].unique())
    columns = [name for name in scenarios.header if name.endswith(" mean")]
    figure = new_figure(8, 0.9 + 2.2 * len(columns))
    panels = figure.subplots(len(columns), sharex=True, squeeze=False)[:, 0]
    for axes, column in zip(panels, columns, strict=True):
        for offset, (covariances, colour) in enumerate(_COLOURS.items(), start=-1):
            own = rows[rows["Q and R"] == covariances]
            if len(own):
                places = own["Method"].map(methods.index) + 0.27 * offset
                errors = pd.to_numeric(own[column], errors="coerce")
                axes.bar(places, errors, 0.25, color=colour, label=covariances.capitalize())
        axes.set_ylabel(f"RMSE of {column.removesuffix(' mean')}")
    panels[-1].set_xticks(range(len(methods)), methods)
    add_legend(figure, panels)
    return figure
