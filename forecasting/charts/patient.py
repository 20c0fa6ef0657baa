"""A patient at a glance: readings, limits, trend, events, forecast and similar histories."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from forecasting.charts.style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    RED,
    add_legend,
    draw_limit,
    new_figure,
)
from forecasting.methods.daily.history import History, bridgeable, fill_gaps, reduce_noise
from forecasting.methods.daily.results import rests_on
from forecasting.methods.daily.settings import DailySettings
from forecasting.models import Forecast
from forecasting.similar import Precedents, precedents
from patients.measures import TABLE, Side
from patients.models import Event, Patient, Reading
from patients.summary import means_by_day
from similarity.atrous import atrous_transform

DAYS_SHOWN = 70
# The à-trous approximation at this level is the mean of about a week.
TREND_LEVELS = 3
_SETTINGS = DailySettings()
_DANGER_MARKERS: dict[Side, str] = {"high": "^", "low": "v"}
_EVENT_MARKERS = dict(zip(Event.Kind, "DPos", strict=True))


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
    readings = list(patient.readings.active().filter(measured_at__gte=patient.start_of(first_day)))
    panels = [_panel(patient, measure, readings, forecasts, first_day) for measure in TABLE]
    panels = [panel for panel in panels if panel.readings] or panels[:1]
    wmm = panels[0].forecasts.get("wmm")
    similar = precedents(wmm) if wmm and not wmm.cause else None

    heights = [TABLE[panel.measure].chart_inches for panel in panels]
    heights += [1.7 if similar.histories else 0.01] if similar else []
    figure = new_figure(10, sum(heights) + 1.1)
    rows = figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    start = min(
        (moment.date() for panel in panels for moment, _ in panel.readings), default=first_day
    )
    end = max(last_day, min(as_of, last_day + timedelta(DAYS_SHOWN))) + timedelta(
        _SETTINGS.horizon_days + 1
    )
    events = list(patient.events.filter(day__gte=start - timedelta(1), day__lt=end))
    for axes, panel in zip(rows, panels, strict=False):
        _draw_measure(axes, panel, patient, is_first=panel is panels[0])
        _draw_events(axes, events, with_markers=panel is panels[0])
        axes.set_xlim(dates.date2num(start) - 1, dates.date2num(end))
        axes.xaxis.set_major_formatter(dates.DateFormatter("%d %b"))
        axes.tick_params(labelbottom=panel is panels[-1] or panel is panels[0])
    if similar:
        _draw_similar(rows[-1], similar, panels[0].history, as_of)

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
            (patient.local_time(e.measured_at).replace(tzinfo=None), getattr(e, measure))
            for e in own
        ],
        History(
            patient.pk,
            first_day,
            np.array([means.get(first_day + timedelta(day), np.nan) for day in range(DAYS_SHOWN)]),
        ),
        {each.method: each for each in forecasts if each.measure == measure},
    )


def _draw_measure(axes: Axes, panel: _Panel, patient: Patient, *, is_first: bool) -> None:
    limits, blend = patient.limits, panel.forecasts.get("blend")
    title = f"{TABLE[panel.measure].label} ({TABLE[panel.measure].unit})"
    if blend:
        title += f": {blend.reason or blend.outlook}"
        if is_first and (basis := rests_on(blend.explanation)):
            title += f"\nFrom {basis}"
    axes.set_title(title if panel.readings else "No readings", loc="left", size=10)
    if not panel.readings:
        axes.set_axis_off()
        return

    times = dates.date2num([moment for moment, _ in panel.readings])
    values = np.array([value for _, value in panel.readings])
    axes.plot(times, values, ".", color=GREY, markersize=4.5, label="Reading")
    severe = limits.severe.get(panel.measure, np.inf)
    for side, marker in _DANGER_MARKERS.items():
        own = limits.of_reading(panel.measure, side).items()
        beyond = [any(each.excess(value, at) is not None for each, at in own) for value in values]
        if any(beyond):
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


def _draw_events(axes: Axes, events: list[Event], *, with_markers: bool) -> None:
    """A line down each panel, and on the first a marker for the kind."""
    for place, (kind, marker) in enumerate(_EVENT_MARKERS.items()):
        noons = [dates.date2num(each.day) + 0.5 for each in events if each.kind == kind]
        for noon in noons:
            axes.axvline(noon, color=GREEN, linewidth=0.8, zorder=0)
        if noons and with_markers:
            # Each kind has its own height, so that two on one day both show.
            heights, top = [0.97 - 0.06 * place] * len(noons), axes.get_xaxis_transform()
            axes.plot(noons, heights, marker, color=GREEN, transform=top, label=kind.label)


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


def _draw_similar(axes: Axes, similar: Precedents, history: History, as_of: date) -> None:
    if not (shown := similar.histories):
        axes.set_title(similar.text, loc="left", size=10)
        axes.set_axis_off()
        return
    past = len(shown[0].past)
    days = np.arange(1 - past, len(shown[0].future) + 1)
    for each in shown:
        axes.plot(days, each.past + each.future, color=ORANGE, linewidth=1)
    own = history.recent(as_of, past)
    if not np.isnan(own).all():
        template = reduce_noise(fill_gaps(own))
        axes.plot(days[:past], template - template.mean(), color=INK, linewidth=2.4)
    axes.axvline(0.5, color=GREY, linewidth=0.8)
    axes.set_title(
        f"This patient's last {past} {similar.measure} days (thick), and the most similar "
        f"histories with what followed (thin)\n{similar.text}",
        loc="left",
        size=10,
    )
    axes.set(xlabel="Days from the night", ylabel="From own mean", xlim=(days[0] - 1, days[-1] + 1))
