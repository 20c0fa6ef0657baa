"""A patient's sparkline, the panels of their chart, and their precedents."""

import math
from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta
from typing import NamedTuple

from forecasting.methods.daily.history import History, fill_gaps, reduce_noise
from forecasting.models import Forecast
from forecasting.storage.similar import Precedents
from patients.measures import PRESSURES, TABLE
from patients.models import Event
from patients.rules.situation import Copy, moment_of
from telehealth.review.figures import DAYS_KEPT, GROUPS, Chart, Group, group_label
from telehealth.review.plots import Plot, Point

SPARKLINE_DAYS = 28
# A line over a longer gap would show days that nobody measured.
_LONGEST_GAP_DAYS = 4
# In units of a measure's usual noise.
_LEAST_SPAN, _NEAR = 5, 2


class Panel(NamedTuple):
    plot: Plot
    group: Group
    outlook: list[str]


def sparkline(chart: Chart, today: date) -> Plot | None:
    """Four weeks of daily means of the leading measure, with its limit and flagged readings."""
    group, first = chart.leading_group, today.toordinal() + 1 - SPARKLINE_DAYS
    name = group[0]
    means = _since(first, _daily(chart, name))
    flagged = [(point, mark) for point, mark in _flagged(chart, group, name) if point[0] >= first]
    if not (values := [y for _, y in means] + [y for (_, y), _ in flagged]):
        return None
    noise = TABLE[name].typical_noise
    limits = sorted(
        chart.patient.limits.of_mean(name).values(), key=lambda at: abs(at - values[-1])
    )[:1]
    title = (
        f"{TABLE[name].label} over {SPARKLINE_DAYS} days: "
        f"between {min(values):.0f} and {max(values):.0f} {TABLE[name].unit}"
    )
    plot = Plot.around(title, (first, first + SPARKLINE_DAYS), values + limits, _LEAST_SPAN * noise)
    for limit in limits:
        plot.level("limit", limit)
        plot.text("limit-label", (plot.across[1], limit), f"{limit:g}")
    plot.line("mean", means, longest_gap=_LONGEST_GAP_DAYS)
    for point, mark in flagged:
        plot.text("flagged", point, mark)
    return plot


def panels(
    chart: Chart,
    readings: Sequence[Copy],
    forecasts: Sequence[Forecast],
    events: Sequence[Event],
    period: tuple[date, date],
) -> Iterator[Panel]:
    """Yield a panel for each thing that was measured in the period."""
    blends = {each.measure: each for each in forecasts if each.method == "blend"}
    first, last = (day.toordinal() for day in period)
    for group in GROUPS:
        dots = {n: [(_x(moment_of(r)), r[n]) for r in readings if r[n]] for n in group}
        if not (values := [y for points in dots.values() for _, y in points]):
            continue
        own = [blends[name] for name in group if name in blends]
        ahead = [each for each in own if each.columns and each.run.as_of.toordinal() < last]
        values += [
            y for each in ahead for end in ("lower", "upper") for y in each.columns[f"{end}_80"]
        ]
        limits = {
            at: name for name in group for at in _limits(chart, name, [y for _, y in dots[name]])
        }
        values, noise = [*values, *limits], TABLE[group[0]].typical_noise
        title = f"{group_label(group)} ({TABLE[group[0]].unit})"
        plot = Plot.around(title, (first, last + 1), values, _LEAST_SPAN * noise)
        plot.grid(7 if group == PRESSURES else 4)
        for day in range(first + (chart.night.toordinal() - first) % 14, last, 14):
            plot.text("day", (day + 0.5, plot.up[0]), _day_text(date.fromordinal(day)))
        _draw_events(plot, events)
        for each in ahead:
            _draw_forecast(plot, each)
        _draw_limits(plot, limits, is_pressure=group == PRESSURES)
        for name in group:
            plot.dots("reading", dots[name])
            plot.line("mean", _since(first, _daily(chart, name)), longest_gap=_LONGEST_GAP_DAYS)
            for point, mark in _flagged(chart, group, name):
                if point[0] >= first:
                    plot.text("flagged", point, mark)
        yield Panel(plot, group, [_outlook(each, group) for each in own])


def period_shown(
    last_measured: date, night: date, forecasts: Sequence[Forecast]
) -> tuple[date, date]:
    """Count back from the last reading, so that one who stopped long ago still has a chart."""
    days_ahead = max((len(each.columns.get("value", ())) for each in forecasts), default=0)
    end = min(night, last_measured + timedelta(DAYS_KEPT)) + timedelta(days_ahead)
    return last_measured - timedelta(DAYS_KEPT - 1), max(end, last_measured + timedelta(1))


def precedents_plot(found: Precedents, history: History, night: date) -> Plot:
    """The patient's last weeks over the similar histories, each less its own mean."""
    past = len(found.histories[0].past)
    shapes = [each.past + each.future for each in found.histories]
    own = reduce_noise(fill_gaps(history.recent(night, past)))
    own_shape = [y for y in (own - own.mean()).tolist() if y == y]
    values = [y for shape in (*shapes, own_shape) for y in shape]
    title = f"{TABLE[found.measure].label}: difference from the mean ({TABLE[found.measure].unit})"
    plot = Plot.around(title, (0, len(shapes[0]) - 1), values, TABLE[found.measure].typical_noise)
    plot.grid(4)
    plot.upright("event", past - 0.5, _day_text(night))
    for shape in shapes:
        plot.line("precedent", enumerate(shape))
    plot.line("own", enumerate(own_shape))
    return plot


def _x(moment: datetime) -> float:
    return moment.toordinal() + (moment.hour + moment.minute / 60) / 24


def _day_text(day: date) -> str:
    return f"{day.day} {day:%b}"


def _daily(chart: Chart, measure: str) -> list[Point]:
    return [(day.toordinal() + 0.5, mean) for day, mean in chart.means.get(measure, {}).items()]


def _since(first: float, points: list[Point]) -> list[Point]:
    return [each for each in points if each[0] >= first]


def _flagged(chart: Chart, group: Group, measure: str) -> Iterator[tuple[Point, str]]:
    """Yield the flagged values of a measure that are themselves beyond a limit."""
    for copy, rule in chart.flagged_readings(group):
        limits, value = chart.patient.limits.of_reading(measure, rule.side), copy.get(measure)
        if value and any(each.excess(value, at) is not None for each, at in limits.items()):
            yield (_x(moment_of(copy)), value), "▲" if rule.side == "high" else "▼"


def _limits(chart: Chart, measure: str, values: Sequence[float]) -> Iterator[float]:
    """Yield the high pressure limit, and those near the values: a far one flattens the rest."""
    limits, near = chart.patient.limits, _NEAR * TABLE[measure].typical_noise
    on_readings = (limits.of_reading(measure, side).values() for side in TABLE[measure].danger)
    for at in (*limits.of_mean(measure).values(), *(next(iter(each)) for each in on_readings)):
        if values and (
            at == limits.high.get(measure) or min(values) - near <= at <= max(values) + near
        ):
            yield at


def _draw_limits(plot: Plot, limits: dict[float, str], *, is_pressure: bool) -> None:
    """Labels of limits that lie close together are moved apart."""
    gap, height = (0.05 if is_pressure else 0.14) * (plot.up[1] - plot.up[0]), -math.inf
    for at, measure in sorted(limits.items()):
        height = max(at, height + gap)
        plot.level("limit", at)
        label = f"{at:g} {measure[:3]}" if is_pressure else f"{at:g}"
        plot.text("limit-label", (plot.across[1], height), label)


def _draw_events(plot: Plot, events: Sequence[Event]) -> None:
    """One letter for each kind on each day: M, A, C or N."""
    for day in {each.day for each in events}:
        if plot.across[0] <= day.toordinal() < plot.across[1]:
            letters = sorted({each.kind[0].upper() for each in events if each.day == day})
            plot.upright("event", day.toordinal() + 0.5, "".join(letters))


def _draw_forecast(plot: Plot, blend: Forecast) -> None:
    columns = blend.columns
    xs = [blend.run.as_of.toordinal() + 1.5 + place for place in range(len(columns["value"]))]
    plot.band("band", xs, columns["lower_80"], columns["upper_80"])
    plot.line("forecast", zip(xs, columns["value"], strict=True))


def _outlook(blend: Forecast, group: Group) -> str:
    subject = TABLE[blend.measure].label if len(group) > 1 else "Forecast"
    return f"{subject}: {(blend.reason or blend.outlook).rstrip('.')}."
