"""A patient at a glance: readings, limits, trend, events, forecast and similar histories."""

from collections import defaultdict
from datetime import date, datetime, timedelta
from statistics import fmean
from typing import TYPE_CHECKING, Any

import numpy as np
from django.db.models import QuerySet

from forecasting.charts.picture import BLUE, GREEN, GREY, INK, ORANGE, RED, Mark, Panel, Picture
from forecasting.methods.daily.history import History, bridgeable, fill_gaps, reduce_noise
from forecasting.methods.daily.results import rests_on
from forecasting.methods.daily.settings import DailySettings
from forecasting.models import Forecast, newest_forecasts
from forecasting.storage.similar import Precedents, precedents
from patients.db.prepared import prepared
from patients.limits import Limits
from patients.measures import MEASURES, TABLE, Side
from patients.models import Event, Patient, Reading
from similarity.atrous import atrous_transform

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DAYS_SHOWN = 70
# The à-trous approximation at this level is the mean of about a week.
TREND_LEVELS = 3
_SETTINGS = DailySettings()
_DANGER_MARKERS: dict[Side, str] = {"high": "^", "low": "v"}
_EVENT_MARKERS = dict(zip(Event.Kind, "DPos", strict=True))
_DAY_ZERO = date(1970, 1, 1)

Measured = list[tuple[datetime, float]]
"""In the patient's local time."""


def draw_patient(patient: Patient, *, now: datetime) -> "Figure":
    """The picture as a Matplotlib figure, for a program that wants to add to it."""
    from forecasting.charts.raster import to_figure

    return to_figure(patient_picture(patient, now=now))


def patient_picture(patient: Patient, *, now: datetime) -> Picture:
    forecasts = newest_forecasts(patient.pk)
    last_day = patient.local_day(max(_times_newest_first.first(1, patient.pk), default=now))
    as_of = forecasts[0].run.as_of if forecasts else last_day
    # Back from the last reading, so that a patient who stopped long ago still has a picture.
    first_day = last_day - timedelta(DAYS_SHOWN - 1)
    rows = _readings(patient.pk, patient.start_of(first_day))
    times = [patient.local_time(row[0]) for row in rows]
    measured = {
        name: own
        for place, name in enumerate(MEASURES, start=2)
        if (own := [(at, row[place]) for at, row in zip(times, rows, strict=True) if row[place]])
    }
    synthetic = " (synthetic)" * any(row[1] == Reading.Source.SYNTHETIC for row in rows)
    night = f"night of {as_of.day} {as_of:%b %Y}" if forecasts else "no night has run"
    picture = Picture(f"{patient.identifier}{synthetic} · {patient.care_plan.name} · {night}", [])
    if not measured:
        picture.panels.append(Panel("No readings"))
        return picture

    start = min(at.date() for at in times) - timedelta(1)
    end = max(last_day, min(as_of, last_day + timedelta(DAYS_SHOWN)))
    end += timedelta(_SETTINGS.horizon_days + 1)
    events = _events(patient.pk, start, end)
    first, last = next(iter(measured)), next(reversed(measured))
    step = next(days for days in (2, 7, 14, 28) if (end - start).days <= 9 * days)
    days = [start + timedelta(n) for n in range(1, (end - start).days, step)]
    by_method = {
        n: {each.method: each for each in forecasts if each.measure == n} for n in measured
    }
    histories = {name: _history(patient, own, first_day) for name, own in measured.items()}
    for name, own in measured.items():
        ticks = {_x(day): f"{day:%d %b}" * (name in (first, last)) for day in days}
        title = _title(name, by_method[name].get("blend"), is_first=name == first)
        panel = Panel(title, TABLE[name].chart_inches, (_x(start), _x(end)), ticks)
        _add_readings(panel, own, name, patient.limits)
        _add_trend(panel, histories[name])
        for forecast in by_method[name].values():
            _add_forecast(panel, forecast)
        _add_limits(panel, name, patient.limits)
        _add_events(panel, events, with_markers=name == first)
        picture.panels.append(panel)
    if (wmm := by_method[first].get("wmm")) and not wmm.cause:
        picture.panels.append(_similar_panel(precedents(wmm), histories[first], as_of))
    return picture


@prepared
def _times_newest_first(patient: int) -> QuerySet[Reading, datetime]:
    own = Reading.objects.active().filter(patient=patient)
    return own.order_by("-measured_at").values_list("measured_at", flat=True)


@prepared
def _readings(patient: int, since: datetime) -> QuerySet[Reading, tuple[Any, ...]]:
    own = Reading.objects.active().filter(patient=patient, measured_at__gte=since)
    return own.order_by("measured_at", "pk").values_list("measured_at", "source", *MEASURES)


@prepared
def _events(patient: int, start: date, end: date) -> QuerySet[Event, tuple[str, date]]:
    own = Event.objects.filter(patient=patient, day__gte=start, day__lt=end)
    return own.order_by("day").values_list("kind", "day")


def _x(day: date) -> int:
    return day.toordinal() - _DAY_ZERO.toordinal()


def _history(patient: Patient, readings: Measured, first_day: date) -> History:
    by_day = defaultdict(list)
    for at, value in readings:
        by_day[_x(at) - _x(first_day)].append(value)
    means = [fmean(by_day[day]) if day in by_day else np.nan for day in range(DAYS_SHOWN)]
    return History(patient.pk, first_day, np.array(means))


def _title(measure: str, blend: Forecast | None, *, is_first: bool) -> str:
    title = f"{TABLE[measure].label} ({TABLE[measure].unit})"
    if blend:
        title += f": {blend.reason or blend.outlook}"
        if is_first and (basis := rests_on(blend.explanation)):
            title += f"\nFrom {basis}"
    return title


def _add_readings(panel: Panel, readings: Measured, measure: str, limits: Limits) -> None:
    xs = np.array([_x(at) + (at.hour + at.minute / 60) / 24 for at, _ in readings])
    values = [value for _, value in readings]
    panel.marks.append(Mark(xs, values, GREY, 3.3, "Reading", "o"))
    for side, marker in _DANGER_MARKERS.items():
        own = limits.of_reading(measure, side).items()
        beyond = [any(each.excess(value, at) is not None for each, at in own) for value in values]
        if any(beyond):
            ys = np.array(values)[beyond]
            panel.marks.append(Mark(xs[beyond], ys, RED, 9, "Dangerous reading", marker))


def _add_trend(panel: Panel, history: History) -> None:
    trend = atrous_transform(fill_gaps(history.means), TREND_LEVELS)[-1]
    trend[~bridgeable(history.means, _SETTINGS.longest_bridged_gap_days)] = np.nan
    noons = _x(history.first_day) + 0.5 + np.arange(len(trend), dtype=float)
    panel.marks.append(Mark(noons, trend, INK, 1.8, "Wavelet trend"))


def _add_forecast(panel: Panel, forecast: Forecast) -> None:
    if not (columns := forecast.columns):
        return
    values = columns["value"]
    noons = _x(forecast.run.as_of) + 1.5 + np.arange(len(values), dtype=float)
    if forecast.method == "wmm":
        label = "From similar histories"
        panel.marks.append(Mark(noons, values, ORANGE, 2.2, label, dashes=(2.2, 3.6)))
        return
    for percent, opacity in ((95, 0.14), (80, 0.3)):
        lower, upper = columns[f"lower_{percent}"], columns[f"upper_{percent}"]
        label = f"{percent}% of days"
        panel.marks.append(Mark(noons, lower, BLUE, label=label, tops=upper, opacity=opacity))
    panel.marks.append(Mark(noons, values, BLUE, 2.4, "Forecast"))


def _add_limits(panel: Panel, measure: str, limits: Limits) -> None:
    panel.fit()
    bottom, top = panel.up
    named = limits.of_mean(measure) | {"severe": limits.severe.get(measure, np.inf)}
    for name, limit in named.items():
        # A far limit would flatten everything else.
        if (name == "high" and measure in limits.high) or bottom - 8 <= limit <= top + 8:
            panel.marks.append(Mark(panel.across, [limit] * 2, RED, dashes=(3.7, 1.6)))
            panel.side_notes.append((limit, f"{name} {limit:g}"))
    panel.fit()


def _add_events(panel: Panel, events: list[tuple[str, date]], *, with_markers: bool) -> None:
    """A line down each panel, and on the first a marker for the kind."""
    bottom, top = panel.up
    for place, (kind, marker) in enumerate(_EVENT_MARKERS.items()):
        noons = [_x(day) + 0.5 for own, day in events if own == kind]
        panel.marks[:0] = [Mark([noon] * 2, panel.up, GREEN, 0.8) for noon in noons]
        if noons and with_markers:
            # Each kind has its own height, so that two on one day both show.
            heights = [top - (0.03 + 0.06 * place) * (top - bottom)] * len(noons)
            panel.marks.append(Mark(noons, heights, GREEN, 7, str(kind.label), marker))


def _similar_panel(similar: Precedents, history: History, as_of: date) -> Panel:
    if not (shown := similar.histories):
        return Panel(similar.text)
    past, future = len(shown[0].past), len(shown[0].future)
    days = range(1 - past, future + 1)
    panel = Panel(
        f"This patient's last {past} {similar.measure} days (thick), and the most similar "
        f"histories with what followed (thin)\n{similar.text}",
        inches=1.7,
        across=(-past, future + 1),
        ticks={day: str(day) for day in days if day % 5 == 0},
        marks=[Mark(days, each.past + each.future, ORANGE) for each in shown],
        x_label="Days from the night",
        y_label="From own mean",
    )
    own = history.recent(as_of, past)
    if not np.isnan(own).all():
        template = reduce_noise(fill_gaps(own))
        panel.marks.append(Mark(days[:past], template - template.mean(), INK, 2.4))
    panel.fit()
    panel.marks.append(Mark([0.5] * 2, panel.up, GREY, 0.8))
    return panel
