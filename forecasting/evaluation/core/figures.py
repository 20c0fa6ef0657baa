"""This module draws the core-temperature report's figures, of the kinds that the papers have."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from forecasting.charts.picture import BLUE, INK, ORANGE
from forecasting.charts.style import add_legend, draw_limit, new_figure
from forecasting.evaluation.core.accuracy import errors_of
from forecasting.evaluation.core.alerts import PAPER
from forecasting.evaluation.core.backtest import CoreBacktest
from forecasting.evaluation.core.cells import root_mean_square
from forecasting.evaluation.core.held_out import HeldOut
from forecasting.methods.core_temperature.rules import DEFAULT_RULE, Evidence, decide
from forecasting.methods.core_temperature.trace import HORIZONS_MINUTES, Trace

# The rules are drawn at the highest of these limits that the recording reaches.
_LIMITS_C = (39.0, 38.5, 38.0)


def core_figures(backtest: CoreBacktest) -> Iterator[tuple[str, Figure]]:
    """Yield each figure with its caption. Two of them show the recording with the highest peak."""
    everyones = [
        (person, name, trace)
        for person in backtest.people
        for name, trace in zip(person.names, person.traces, strict=True)
    ]
    person, name, trace = max(everyones, key=lambda each: each[2].values_c.max())
    minutes, whose = backtest.horizon_minutes, f"{person.patient}, {name}"
    yield (
        f"Forecast against measurement. Each forecast is drawn at the time that it was for, "
        f"{minutes} minutes after it was made. This is the hottest recording ({whose}), and the "
        "models were fitted on other people.",
        _forecasts(backtest, person, trace),
    )
    yield (
        "Error by horizon. Each method is scored on the points that it could forecast.",
        _errors_by_horizon(backtest),
    )
    method = "ar5" if "ar5" in backtest.methods else backtest.methods[0]
    yield (
        f"The alert rules on one recording. A bar shows when a rule was alerting, on the forecasts "
        f"of {method} for {whose}. The first four are those of Laxminarayan et al. (2015).",
        _rules(person, trace, method, minutes),
    )


def _forecasts(backtest: CoreBacktest, person: HeldOut, trace: Trace) -> Figure:
    # The last value is only the measured line moved along, so it needs no panel.
    methods = [name for name in backtest.methods if name != "last"] or ["last"]
    figure = new_figure(8, max(0.9 + 1.8 * len(methods), 4))
    panels = figure.subplots(len(methods), sharex=True, sharey=True, squeeze=False)[:, 0]
    for axes, method in zip(panels, methods, strict=True):
        band = person.forecasters.forecast(trace, method, backtest.horizon_minutes)
        minutes = trace.seconds / 60 + backtest.horizon_minutes
        interval = band.lower_95_c, band.upper_95_c
        axes.fill_between(minutes, *interval, color=BLUE, alpha=0.2, lw=0, label="95% interval")
        axes.plot(minutes, band.value_c, color=BLUE, label="Forecast")
        _draw_measured(axes, trace)
        axes.set_title(f"{method}, {backtest.horizon_minutes} minutes ahead", loc="left")
    panels[-1].set_xlabel("Minutes")
    add_legend(figure, panels)
    return figure


def _errors_by_horizon(backtest: CoreBacktest) -> Figure:
    figure = new_figure(8, 3.4)
    axes = figure.subplots()
    for method, marker in zip(backtest.methods, "osD^v", strict=False):
        errors = [errors_of(backtest.people, method, minutes) for minutes in HORIZONS_MINUTES]
        rmse = [root_mean_square(each) for each in errors]
        axes.plot(HORIZONS_MINUTES, rmse, marker=marker, label=method)
    axes.set(xlabel="Minutes ahead", ylabel="RMSE, °C", xticks=HORIZONS_MINUTES, ylim=(0, None))
    add_legend(figure, [axes])
    return figure


def _rules(person: HeldOut, trace: Trace, method: str, horizon_minutes: int) -> Figure:
    limit_c = next((each for each in _LIMITS_C if trace.values_c.max() >= each), _LIMITS_C[-1])
    evidence = Evidence.of(trace, person.forecasters.forecast(trace, method, horizon_minutes))
    rules, minutes = [*PAPER, DEFAULT_RULE], trace.seconds / 60
    # Each decision stands until the next point.
    stands = np.diff(minutes, append=minutes[-1] + 1)

    figure = new_figure(8, 4.2)
    above, below = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    _draw_measured(above, trace)
    draw_limit(above, limit_c, f"{limit_c:g} °C")
    for row, rule in enumerate(rules):
        is_on = decide(rule, evidence, limit_c, person.sprts[method])
        spans = list(zip(minutes[is_on], stands[is_on], strict=True))
        below.broken_barh(spans, (row - 0.3, 0.6), color=ORANGE, label="Alerting")
    for axes in (above, below):
        whole_height = {"y1": 0, "y2": 1, "transform": axes.get_xaxis_transform()}
        too_hot = {"where": trace.values_c >= limit_c, "label": "At or above the limit"}
        axes.fill_between(minutes, **whole_height, **too_hot, color=INK, alpha=0.1, lw=0)
    below.set_yticks(range(len(rules)), [rule.value for rule in rules])
    below.set(xlabel="Minutes", ylim=(len(rules) - 0.5, -0.5))
    add_legend(figure, [above, below])
    return figure


def _draw_measured(axes: Axes, trace: Trace) -> None:
    for stretch in trace.stretches():
        minutes, values_c = trace.seconds[stretch] / 60, trace.values_c[stretch]
        axes.plot(minutes, values_c, color=INK, linewidth=1.2, label="Measured")
    axes.set_ylabel("°C")
