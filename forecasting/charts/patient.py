"""A patient at a glance: readings, limits, trend, forecast and similar histories."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from forecasting.charts.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    RED,
    add_legend,
    draw_limit,
    new_figure,
)
from forecasting.methods.daily.history import History, bridgeable, fill_gaps, reduce_noise
from forecasting.methods.daily.settings import DailySettings
from forecasting.models import Forecast
from forecasting.similar import shown_histories
from patients.measures import TABLE
from patients.models import Patient, Reading
from patients.summary import means_by_day
from similarity.atrous import atrous_transform

DAYS_SHOWN = 70
# The à-trous approximation at this level is the mean of about a week.
TREND_LEVELS = 3
_SETTINGS = DailySettings()


@dataclass(frozen=True)
class _Panel:
    measure: str
    readings: list[tuple[datetime, float]]
    """In the patient's local time."""
    history: History
    forecasts: dict[str, Forecast]


def draw_patient(patient: Patient, *, now: datetime) -> Figure:
    forecasts = list(patient.forecasts.newest().select_related("run"))
    newest = patient.readings.active().order_by("measured_at").last()
    last_day = patient.local_day(newest.measured_at if newest else now)
    as_of = forecasts[0].run.as_of if forecasts else last_day
    # Back from the last reading, so that a patient who stopped long ago still has a picture.
    first_day = last_day - timedelta(DAYS_SHOWN - 1)
    readings = list(
        patient.readings.active().filter(
            measured_at__gte=datetime.combine(first_day, time(), patient.zone)
        )
    )
    panels = [_panel(patient, measure, readings, forecasts, first_day) for measure in TABLE]
    panels = [panel for panel in panels if panel.readings] or panels[:1]
    wmm = panels[0].forecasts.get("wmm")

    heights = [TABLE[panel.measure].chart_inches for panel in panels]
    heights += [1.7] * bool(wmm and wmm.similar)
    figure = new_figure(10, sum(heights) + 1.1)
    rows = figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    start = min(
        (moment.date() for panel in panels for moment, _ in panel.readings), default=first_day
    )
    end = max(last_day, min(as_of, last_day + timedelta(DAYS_SHOWN))) + timedelta(
        _SETTINGS.horizon_days + 1
    )
    for axes, panel in zip(rows, panels, strict=False):
        _draw_measure(axes, panel, patient)
        axes.set_xlim(dates.date2num(start) - 1, dates.date2num(end))
        axes.xaxis.set_major_formatter(dates.DateFormatter("%d %b"))
        axes.tick_params(labelbottom=panel is panels[-1] or panel is panels[0])
    if wmm and wmm.similar:
        _draw_similar(rows[-1], wmm, panels[0].history)

    synthetic = " (synthetic)" * any(each.source == Reading.Source.SYNTHETIC for each in readings)
    night = f"night of {as_of.day} {as_of:%b %Y}" if forecasts else "no night has run"
    figure.suptitle(
        f"{patient.identifier}{synthetic} · {patient.care_plan.name} · {night}", weight="bold"
    )
    add_legend(figure, rows[: len(panels)])
    return figure


def _panel(
    patient: Patient,
    measure: str,
    readings: list[Reading],
    forecasts: list[Forecast],
    first_day: date,
) -> _Panel:
    own = [each for each in readings if getattr(each, measure) is not None]
    means = means_by_day(patient, own, measure)
    return _Panel(
        measure,
        [
            (e.measured_at.astimezone(patient.zone).replace(tzinfo=None), getattr(e, measure))
            for e in own
        ],
        History(
            patient.pk,
            first_day,
            np.array([means.get(first_day + timedelta(day), np.nan) for day in range(DAYS_SHOWN)]),
        ),
        {each.method: each for each in forecasts if each.measure == measure},
    )


def _draw_measure(axes: Axes, panel: _Panel, patient: Patient) -> None:
    limits, blend = patient.limits, panel.forecasts.get("blend")
    title = f"{TABLE[panel.measure].label} ({TABLE[panel.measure].unit})"
    if blend:
        title += f": {blend.reason or _outlook(blend)}"
    axes.set_title(title if panel.readings else "No readings", loc="left", size=10)
    if not panel.readings:
        axes.set_axis_off()
        return

    times = dates.date2num([moment for moment, _ in panel.readings])
    values = np.array([value for _, value in panel.readings])
    axes.plot(times, values, ".", color=GREY, markersize=4.5, label="Reading")
    severe = limits.severe.get(panel.measure, np.inf)
    low = limits.low_systolic if panel.measure == "systolic" else -np.inf
    for marker, beyond in (("^", values >= severe), ("v", values < low)):
        if beyond.any():
            axes.plot(
                times[beyond], values[beyond], marker, color=RED, ms=8, label="Dangerous reading"
            )

    means = panel.history.means
    trend = atrous_transform(fill_gaps(means), TREND_LEVELS)[-1]
    trend[~bridgeable(means, _SETTINGS.longest_bridged_gap_days)] = np.nan
    noons = dates.date2num(panel.history.first_day) + 0.5 + np.arange(len(means))
    axes.plot(noons, trend, color=INK, linewidth=1.8, label="Wavelet trend")
    for forecast in panel.forecasts.values():
        if forecast.columns:
            _draw_forecast(axes, forecast)

    named = limits.of_mean(panel.measure) | {"severe": severe}
    bottom, top = axes.get_ylim()
    for name, limit in named.items():
        # A far limit would flatten everything else.
        if (name == "high" and panel.measure in limits.high) or bottom - 8 <= limit <= top + 8:
            draw_limit(axes, limit, f"{name} {limit:g}")


def _outlook(blend: Forecast) -> str:
    said = f"{blend.direction}, next days about {blend.mean:.{TABLE[blend.measure].decimals}f}"
    for side, chance in (("above", blend.chance_high), ("below", blend.chance_low)):
        if chance and chance >= 0.05:
            said += f", {min(chance, 0.99):.0%} chance of averaging {side} the limit"
    return said


def _draw_forecast(axes: Axes, forecast: Forecast) -> None:
    columns = forecast.columns
    noons = dates.date2num(forecast.run.as_of) + 1.5 + np.arange(len(columns["value"]))
    if forecast.method == "wmm":
        axes.plot(
            noons,
            columns["value"],
            ":",
            color=ORANGE,
            linewidth=2.2,
            label="From similar histories",
        )
        return
    for percent, alpha in ((95, 0.14), (80, 0.3)):
        bounds = columns[f"lower_{percent}"], columns[f"upper_{percent}"]
        axes.fill_between(
            noons, *bounds, color=BLUE, alpha=alpha, lw=0, label=f"{percent}% of days"
        )
    axes.plot(noons, columns["value"], color=BLUE, linewidth=2.4, label="Forecast")


def _draw_similar(axes: Axes, wmm: Forecast, history: History) -> None:
    shown = shown_histories(wmm)
    past = len(shown[0].past)
    days = np.arange(1 - past, len(shown[0].future) + 1)
    for each in shown:
        axes.plot(days, each.past + each.future, color=ORANGE, linewidth=1)
    own = history.recent(wmm.run.as_of, past)
    if not np.isnan(own).all():
        template = reduce_noise(fill_gaps(own))
        axes.plot(days[:past], template - template.mean(), color=INK, linewidth=2.4)
    axes.axvline(0.5, color=GREY, linewidth=0.8)
    axes.set_title(
        f"This patient's last {past} {wmm.measure} days (thick), and the {len(shown)} most similar "
        "histories with what followed (thin)",
        loc="left",
        size=10,
    )
    axes.set(xlabel="Days from the night", ylabel="From own mean", xlim=(days[0] - 1, days[-1] + 1))
