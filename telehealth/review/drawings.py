"""Render a patient's sparkline, chart and precedents as plots for the review pages.

What a chart shows is decided in `forecasting.charts.description`. This module only places it.

In a sparkline or a chart, x is a date's ordinal plus the fraction of the day. In a plot of
precedents (past weeks with a trend like the patient's), x counts days from the "night", which is
the day that the forecast was made from. A Group is the measures that share a plot.
"""

import math
from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

from forecasting.charts.description import (
    LONGEST_GAP_DAYS,
    EventMark,
    ForecastLine,
    MeasureChart,
    PatientChart,
    Period,
    PrecedentChart,
    describe_chart,
    describe_precedents,
    noon_of,
    position_of,
    side_beyond,
)
from forecasting.methods.daily.history import History
from forecasting.models import Forecast
from forecasting.storage.similar import Precedents
from patients.measures import PRESSURES, TABLE
from patients.models import Event
from patients.rules.evidence import EvidenceReading, moment_of, value_of
from telehealth.review.figures import GROUPS, Chart, Group, group_label
from telehealth.review.plots import Plot, Point

SPARKLINE_DAYS = 28
# A plot's y axis spans at least this many times the measure's typical noise.
_LEAST_SPAN = 5
_MARKS = {"high": "▲", "low": "▼"}
_MOST_DATE_LABELS = 7


class Panel(NamedTuple):
    """One plot of the chart, the measures in it, and the sentences about their forecasts."""

    plot: Plot
    group: Group
    outlook: list[str]


def sparkline(chart: Chart, today: date) -> Plot | None:
    """Plot four weeks of the leading measure's daily means, with its limit and flagged readings."""
    group = chart.leading_group
    name = group[0]
    first = today.toordinal() + 1 - SPARKLINE_DAYS
    all_means = chart.means.get(name, {})
    means = [(noon_of(day), mean) for day, mean in all_means.items() if day.toordinal() >= first]
    flagged = [(point, mark) for point, mark in _flagged(chart, group, name) if point[0] >= first]
    values = [value for _, value in means] + [value for (_, value), _ in flagged]
    if not values:
        return None

    measure = TABLE[name]
    limits = chart.patient.limits.of_mean(name).values()
    nearest_limit = sorted(limits, key=lambda limit: abs(limit - values[-1]))[:1]
    title = (
        f"{measure.label} over {SPARKLINE_DAYS} days: "
        f"between {min(values):.0f} and {max(values):.0f} {measure.unit}"
    )
    across = (first, first + SPARKLINE_DAYS)
    plot = Plot.around(title, across, values + nearest_limit, _LEAST_SPAN * measure.typical_noise)
    for limit in nearest_limit:
        plot.level("limit", limit)
        plot.text("limit-label", (plot.across[1], limit), f"{limit:g}")
    plot.line("mean", means, longest_gap=LONGEST_GAP_DAYS)
    for point, mark in flagged:
        plot.text("flagged", point, mark)
    return plot


def draw_panels(chart: PatientChart, groups: Sequence[Group] = GROUPS) -> Iterator[Panel]:
    """Yield a panel for each of the groups that was measured in the chart's period, in order."""
    for group in groups:
        measures = [chart.measures[name] for name in group if name in chart.measures]
        if measures:
            yield Panel(_plot_of(chart, group, measures), group, _sentences(chart, measures, group))


def panels(
    chart: Chart,
    readings: Sequence[EvidenceReading],
    forecasts: Sequence[Forecast],
    events: Sequence[Event],
    period: Period,
) -> Iterator[Panel]:
    """Describe and draw a chart of readings, forecasts and events that the caller has loaded."""
    timed = [(moment_of(reading), reading) for reading in readings]
    marks = [EventMark(event.day, event.kind, event.text) for event in events]
    return draw_panels(describe_chart(chart.patient, timed, forecasts, marks, period))


def draw_precedents(chart: PrecedentChart) -> Plot:
    """Plot the patient's last weeks over the similar histories."""
    measure = TABLE[chart.measure]
    points = [point for line in (*chart.histories, chart.own) for point in line]
    days, values = [day for day, _ in points], [value for _, value in points]
    limits = {limit.value: chart.measure for limit in chart.limits}
    title = f"{measure.label} trend and its precedents ({measure.unit})"
    plot = Plot.around(title, (min(days), max(days)), values + list(limits), measure.typical_noise)
    plot.grid(4)
    _draw_limits(plot, limits, is_pressure=False)
    for weeks in (-4, -2, 2, 4):
        if min(days) <= 7 * weeks <= max(days):
            plot.text("day", (7 * weeks, plot.up[0]), f"{weeks:+} weeks")
    plot.upright("event", 0.5, _day_text(chart.night))
    for history in chart.histories:
        plot.line("precedent", history)
    plot.line("own", chart.own)
    return plot


def precedents_plot(found: Precedents, history: History, night: date) -> Plot:
    """Describe and draw precedents that the caller has loaded. There must be at least one."""
    described = describe_precedents(found, history, night)
    if described is None:
        raise ValueError("There are no precedents to draw.")
    return draw_precedents(described)


def _plot_of(chart: PatientChart, group: Group, measures: Sequence[MeasureChart]) -> Plot:
    is_pressure = group == PRESSURES
    limits = {limit.value: shown.measure for shown in measures for limit in shown.limits}
    forecasts = [shown.forecast for shown in measures if shown.forecast]
    values = [value for shown in measures for _, value in shown.readings] + list(limits)
    for forecast in forecasts:
        values += forecast.columns["lower_80"] + forecast.columns["upper_80"]

    first_day, last_day = chart.period
    plot = Plot.around(
        f"{group_label(group)} ({TABLE[group[0]].unit})",
        (first_day.toordinal(), last_day.toordinal() + 1),
        values,
        _LEAST_SPAN * TABLE[group[0]].typical_noise,
    )
    plot.grid(7 if is_pressure else 4)
    _draw_dates(plot, chart)
    _draw_events(plot, chart.events)
    for forecast in forecasts:
        _draw_forecast(plot, forecast)
    if forecasts:
        plot.line("night", [(forecasts[0].start, height) for height in plot.up])
    _draw_limits(plot, limits, is_pressure=is_pressure)
    for shown in measures:
        plot.dots("reading", shown.readings)
        plot.line("mean", shown.daily_means, longest_gap=LONGEST_GAP_DAYS)
        for side, points in shown.dangerous.items():
            for point in points:
                plot.text("flagged", point, _MARKS[side])
    return plot


def _sentences(chart: PatientChart, measures: Sequence[MeasureChart], group: Group) -> list[str]:
    """Return what each forecast says, after the news that readings have overtaken one."""
    sentences = []
    for shown in measures:
        if shown.outlook:
            subject = TABLE[shown.measure].label if len(group) > 1 else "Forecast"
            sentences.append(f"{subject}: {shown.outlook}.")
    overtaken = [shown for shown in measures if shown.forecast and shown.forecast.is_overtaken]
    if overtaken:
        return [overtaken[0].newer_readings, *sentences]
    newer = [shown.newer_readings for shown in measures if shown.newer_readings]
    if chart.night and not newer and any(shown.forecast for shown in measures):
        sentences.append(f"From the night of {_day_text(chart.night)}.")
    return sentences + newer[:1]


def _day_text(day: date) -> str:
    return f"{day.day} {day:%b}"


def _flagged(chart: Chart, group: Group, measure: str) -> Iterator[tuple[Point, str]]:
    """Yield a mark at the measure's value for each flagged reading that is beyond a limit.

    The sparkline draws only the systolic, so a reading flagged on its diastolic is marked there.
    """
    limits = chart.patient.limits
    for reading, rule in chart.flagged_readings(group):
        values = {name: value_of(reading, name) for name in group}
        sides = [side_beyond(limits, name, value) for name, value in values.items() if value]
        height = values[measure] or next(filter(None, values.values()), None)
        if height and rule.side in sides:
            yield (position_of(moment_of(reading)), height), _MARKS[rule.side]


def _draw_dates(plot: Plot, chart: PatientChart) -> None:
    """Label evenly spaced days, so that the forecast's night is among them."""
    first, last = (day.toordinal() for day in chart.period)
    steps = (7, 14, 28, 56, 91, 182, 365)
    step = next((days for days in steps if last - first < _MOST_DATE_LABELS * days), 730)
    night = chart.night.toordinal() if chart.night else last - 1
    for ordinal in range(first + (night - first) % step, last, step):
        day = date.fromordinal(ordinal)
        label = _day_text(day) if step <= 28 else f"{day:%b %Y}"
        plot.text("day", (noon_of(day), plot.up[0]), label)


def _draw_limits(plot: Plot, limits: dict[float, str], *, is_pressure: bool) -> None:
    """Draw limits, given as measures by value. Labels that lie close together are moved apart."""
    gap = (0.05 if is_pressure else 0.14) * (plot.up[1] - plot.up[0])
    label_height = -math.inf
    for value, measure in sorted(limits.items()):
        label_height = max(value, label_height + gap)
        plot.level("limit", value)
        label = f"{value:g} {measure[:3]}" if is_pressure else f"{value:g}"
        plot.text("limit-label", (plot.across[1], label_height), label)


def _draw_events(plot: Plot, events: Sequence[EventMark]) -> None:
    """Mark each day that has events with the first letter of each kind: M, A, C or N."""
    for day in sorted({event.day for event in events}):
        letters = sorted({event.kind[0].upper() for event in events if event.day == day})
        plot.upright("event", noon_of(day), "".join(letters))


def _draw_forecast(plot: Plot, forecast: ForecastLine) -> None:
    faint = " overtaken" if forecast.is_overtaken else ""
    columns = forecast.columns
    plot.band(f"band{faint}", forecast.positions, columns["lower_80"], columns["upper_80"])
    plot.line(f"forecast{faint}", zip(forecast.positions, columns["value"], strict=True))
