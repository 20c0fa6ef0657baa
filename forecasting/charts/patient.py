"""Render the description of a patient's chart as a `Picture`, which the API and admin serve.

`description.py` decides what is shown. This module chooses the panels, colours and markers.
Precedents are past stretches whose trend was like the patient's, and the night is the last day that
the forecast knew.
"""

from collections.abc import Sequence
from datetime import date, datetime
from typing import TYPE_CHECKING

from forecasting.charts.description import (
    EventMark,
    ForecastLine,
    LimitLine,
    MeasureChart,
    PatientChart,
    Point,
    PrecedentChart,
    load_chart,
    noon_of,
)
from forecasting.charts.picture import BLUE, GREEN, GREY, INK, ORANGE, RED, Mark, Panel, Picture
from patients.measures import TABLE, Side
from patients.models import Event, Patient

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DANGER_MARKERS: dict[Side, str] = {"high": "^", "low": "v"}
# Matplotlib's codes for a diamond, a plus, a circle and a square, in the order of the kinds.
_EVENT_MARKERS = dict(zip(Event.Kind, "DPos", strict=True))
# A picture counts days from here, as Matplotlib does, so that a program can add dates to a figure.
_DAY_ZERO = date(1970, 1, 1).toordinal()
_MOST_DATE_LABELS = 9


def draw_patient(patient: Patient, *, now: datetime) -> "Figure":
    """Return the picture as a Matplotlib figure, for a program that wants to add to it."""
    from forecasting.charts.raster import to_figure

    return to_figure(patient_picture(patient, now=now))


def patient_picture(patient: Patient, *, now: datetime) -> Picture:
    """Return the picture of the patient's last weeks."""
    return picture_of(patient, load_chart(patient, now=now))


def picture_of(patient: Patient, chart: PatientChart) -> Picture:
    """Return a panel for each measure, and one for the precedents of the first."""
    synthetic = " (synthetic)" if chart.is_synthetic else ""
    night = f"night of {chart.night.day} {chart.night:%b %Y}" if chart.night else "no night has run"
    title = f"{patient.identifier}{synthetic} · {patient.care_plan.name} · {night}"
    if not chart.measures:
        return Picture(title, [Panel("No readings")])

    measures = list(chart.measures.values())
    # The picture begins the day before the first reading, so that a new patient's fills it.
    start = int(min(each.readings[0][0] for each in measures)) - 1
    end = chart.period[1].toordinal() + 1
    panels = []
    for shown in measures:
        is_first, is_last = shown is measures[0], shown is measures[-1]
        panel = Panel(
            _title(shown, with_basis=is_first),
            TABLE[shown.measure].chart_inches,
            across=(start - _DAY_ZERO, end - _DAY_ZERO),
            ticks=_date_ticks(start, end, with_labels=is_first or is_last),
        )
        _add_measure(panel, shown)
        _add_events(panel, chart.events, with_markers=is_first)
        panels.append(panel)
    if chart.doses:
        panels.insert(1, Panel(_doses_in_words(chart)))
    precedents = chart.precedents(measures[0].measure)
    if precedents:
        panels.append(_precedents_panel(precedents))
    return Picture(title, panels)


def _title(shown: MeasureChart, *, with_basis: bool) -> str:
    title = f"{TABLE[shown.measure].label} ({TABLE[shown.measure].unit})"
    if shown.outlook:
        title += f": {shown.outlook}"
    if shown.newer_readings:
        title += f"\n{shown.newer_readings}"
    if with_basis and shown.rests_on:
        title += f"\nFrom {shown.rests_on}"
    return title


def _doses_in_words(chart: PatientChart) -> str:
    """Return a line for each drug, with its last doses in the period."""
    lines = []
    for drug, spans in chart.doses.items():
        doses = [f"{span.dose} from {span.since.day} {span.since:%b %Y}" for span in spans[-3:]]
        # A dose that is still taken runs to the chart's right edge. One that ends sooner was
        # stopped.
        if spans[-1].end <= chart.period[1].toordinal() + 0.5:
            stopped = date.fromordinal(int(spans[-1].end))
            doses.append(f"stopped on {stopped.day} {stopped:%b %Y}")
        lines.append(f"{drug}: {', '.join(doses)}")
    return "\n".join(lines)


def _date_ticks(start: int, end: int, *, with_labels: bool) -> dict[int, str]:
    """Return evenly spaced ticks between two ordinals."""
    steps = (2, 7, 14, 28, 56, 91, 182, 365)
    step = next((days for days in steps if end - start <= _MOST_DATE_LABELS * days), 730)
    label = "%d %b" if step <= 56 else "%b %Y"
    return {
        day - _DAY_ZERO: date.fromordinal(day).strftime(label) if with_labels else ""
        for day in range(start + 1, end, step)
    }


def _xs(positions: Sequence[float]) -> list[float]:
    return [position - _DAY_ZERO for position in positions]


def _xs_and_ys(points: Sequence[Point]) -> tuple[list[float], list[float]]:
    return _xs([position for position, _ in points]), [value for _, value in points]


def _add_measure(panel: Panel, shown: MeasureChart) -> None:
    panel.marks.append(Mark(*_xs_and_ys(shown.readings), GREY, 3.3, "Reading", "o"))
    for side, points in shown.dangerous.items():
        if points:
            marker = _DANGER_MARKERS[side]
            panel.marks.append(Mark(*_xs_and_ys(points), RED, 9, "Dangerous reading", marker))
    panel.marks.append(Mark(*_xs_and_ys(shown.trend), INK, 1.8, "Wavelet trend"))
    if shown.forecast:
        _add_forecast(panel, shown.forecast)
    if shown.wavelet_forecast and not shown.wavelet_forecast.is_overtaken:
        xs, values = _xs(shown.wavelet_forecast.positions), shown.wavelet_forecast.columns["value"]
        label = "From similar histories"
        panel.marks.append(Mark(xs, values, ORANGE, 2.2, label, dashes=(2.2, 3.6)))
    _add_limits(panel, shown.limits)
    panel.fit()
    if shown.forecast:
        night = _xs([shown.forecast.start] * 2)
        panel.marks.append(Mark(night, panel.up, BLUE, 0.8, "Night of the forecast", dashes=(1, 2)))


def _add_limits(panel: Panel, limits: Sequence[LimitLine]) -> None:
    for limit in limits:
        panel.marks.append(Mark(panel.across, [limit.value] * 2, RED, dashes=(3.7, 1.6)))
        panel.side_notes.append((limit.value, f"{limit.name} {limit.value:g}"))


def _add_forecast(panel: Panel, forecast: ForecastLine) -> None:
    xs = _xs(forecast.positions)
    colour = GREY if forecast.is_overtaken else BLUE
    for percent, opacity in ((95, 0.14), (80, 0.3)):
        lower, upper = forecast.columns[f"lower_{percent}"], forecast.columns[f"upper_{percent}"]
        label = "" if forecast.is_overtaken else f"{percent}% of days"
        panel.marks.append(Mark(xs, lower, colour, label=label, tops=upper, opacity=opacity))
    label = "Overtaken forecast" if forecast.is_overtaken else "Forecast"
    panel.marks.append(Mark(xs, forecast.columns["value"], colour, 2.4, label))


def _add_events(panel: Panel, events: Sequence[EventMark], *, with_markers: bool) -> None:
    """Draw a line down the panel for each event, and perhaps a marker that tells its kind."""
    bottom, top = panel.up
    for place, (kind, marker) in enumerate(_EVENT_MARKERS.items()):
        noons = _xs([noon_of(event.day) for event in events if event.kind == kind])
        noons = [noon for noon in noons if noon >= panel.across[0]]
        # The lines go first, so that they lie under the readings.
        panel.marks[:0] = [Mark([noon] * 2, panel.up, GREEN, 0.8) for noon in noons]
        if noons and with_markers:
            # Each kind has its own height, so that two on one day both show.
            heights = [top - (0.03 + 0.06 * place) * (top - bottom)] * len(noons)
            panel.marks.append(Mark(noons, heights, GREEN, 7, str(kind.label), marker))


def _precedents_panel(chart: PrecedentChart) -> Panel:
    days = [int(day) for history in chart.histories for day, _ in history]
    first, last = min(days), max(days)
    panel = Panel(
        f"This patient's {TABLE[chart.measure].label.lower()} trend (thick), and the most similar "
        f"histories at their level, with what followed (thin)\n{chart.text}",
        inches=1.7,
        across=(first - 1, last + 1),
        ticks={day: str(day) for day in range(first, last + 1) if day % 7 == 0},
        x_label="Days from the night",
        y_label=TABLE[chart.measure].unit,
    )
    lines = [(history, ORANGE, 1.0) for history in chart.histories] + [(chart.own, INK, 2.4)]
    for points, colour, width in lines:
        panel.marks.append(Mark([x for x, _ in points], [y for _, y in points], colour, width))
    _add_limits(panel, chart.limits)
    panel.fit()
    panel.marks.append(Mark([0.5] * 2, panel.up, GREY, 0.8))
    return panel
