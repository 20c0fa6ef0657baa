"""The one description of a patient's chart: what it shows, in days and in each measure's unit.

Everything that a chart claims is decided here: the period, which readings are dangerous, which
limits are drawn, and on which days a forecast lies. Two renderers only place it:
`forecasting.charts.patient` for the API's picture, and `telehealth.review.drawings` for the pages.

A position is a place on the time axis, in days. The night is the last day that a forecast knew.
Precedents are past stretches, from any patient, whose trend was like this patient's.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from typing import Any

import numpy as np
from django.db.models import QuerySet

from forecasting.methods.daily.history import History
from forecasting.methods.daily.results import rests_on
from forecasting.methods.daily.settings import DailySettings
from forecasting.models import Forecast, newest_forecasts
from forecasting.storage.histories import read_history
from forecasting.storage.newer_readings import compare_with_newer_days
from forecasting.storage.similar import Precedents, precedents
from patients.care.medications import Medication, medication_history
from patients.db.prepared import prepared
from patients.limits import Limits
from patients.measures import MEASURES, TABLE, Side
from patients.models import DailySeries, Event, Patient, Reading
from similarity.arrays import Floats
from similarity.atrous import atrous_transform
from similarity.preparation import bridgeable, fill_gaps, reduce_noise

DAYS_SHOWN = 70
# The trend line is a wavelet smoothing of this many levels: the mean of the last 2³ = 8 days.
TREND_LEVELS = 3
# A line over a longer gap would show days that nobody measured.
LONGEST_GAP_DAYS = DailySettings().longest_bridged_gap_days
# A limit is near the readings if it is within this many times the measure's typical noise.
_NEAR_IN_NOISE = 2

Period = tuple[date, date]
"""The first and the last day of a chart."""
Point = tuple[float, float]
"""A position on the time axis (see `position_of`) and a value."""
TimedValues = tuple[datetime, Mapping[str, Any]]
"""A reading: its time on the patient's clock, and a value or None for each measure."""


@dataclass(frozen=True)
class LimitLine:
    """A limit to draw across a panel. Its `name` is one word, such as "high" or "severe"."""

    name: str
    value: float


@dataclass(frozen=True)
class EventMark:
    """An event to mark on its day. `kind` is a value of `Event.Kind`."""

    day: date
    kind: str
    text: str = ""


@dataclass(frozen=True)
class DoseSpan:
    """The time for which a drug was taken at one dose, as far as it lies in the chart's period."""

    dose: str
    since: date
    start: float
    end: float


@dataclass(frozen=True)
class ForecastLine:
    """A forecast to draw, with one position and one value of each column for each day."""

    start: float
    """The position of the night that made it: the end of the last day that it knew."""
    positions: list[float]
    columns: Mapping[str, list[float]]
    """`value`, and the bounds that the method gives, such as `lower_80`."""
    is_overtaken: bool = False
    """Whether newer readings have left its range, so that it should be drawn faintly."""


@dataclass(frozen=True)
class MeasureChart:
    """What a chart shows of one measure."""

    measure: str
    readings: list[Point]
    dangerous: dict[Side, list[Point]]
    """The readings that are beyond one of the patient's limits on single readings."""
    limits: list[LimitLine]
    history: History | None
    """All the daily means. It is None if the stored series is damaged."""
    period: Period
    forecast: ForecastLine | None = None
    wavelet_forecast: ForecastLine | None = None
    outlook: str = ""
    """The forecast in words, or the reason why there is none."""
    rests_on: str = ""
    newer_readings: str = ""
    """A sentence about the readings that the forecast did not know, if there are any."""

    @property
    def daily_means(self) -> list[Point]:
        """Return the mean of each measured day of the period, at its noon."""
        days = zip(self._noons(), self._means().tolist(), strict=True)
        return [(noon, mean) for noon, mean in days if not np.isnan(mean)]

    @property
    def trend(self) -> list[Point]:
        """Return the wavelet trend on each day of the period. It is NaN in a long gap."""
        means = self._means()
        if np.isnan(means).all():
            return []
        trend = atrous_transform(fill_gaps(means), TREND_LEVELS)[-1]
        trend[~bridgeable(means, LONGEST_GAP_DAYS)] = np.nan
        return list(zip(self._noons(), trend.tolist(), strict=True))

    def _noons(self) -> list[float]:
        first_day, last_day = self.period
        return [day + 0.5 for day in range(first_day.toordinal(), last_day.toordinal() + 1)]

    def _means(self) -> Floats:
        first_day, last_day = self.period
        days = (last_day - first_day).days + 1
        return self.history.recent(last_day, days) if self.history else np.full(days, np.nan)


@dataclass(frozen=True)
class PrecedentChart:
    """The patient's last weeks beside similar histories, which are moved to the patient's level.

    A point's position is its number of days after the night, so the past is at 0 and below.
    """

    measure: str
    night: date
    text: str
    own: list[Point]
    histories: list[list[Point]]
    limits: list[LimitLine]


@dataclass(frozen=True)
class PatientChart:
    """A whole chart. `measures` holds those that were measured in the period, in table order."""

    period: Period
    night: date | None
    """The night that made the forecasts. It is None if no night has run for this patient."""
    measures: dict[str, MeasureChart]
    events: list[EventMark]
    forecasts: Sequence[Forecast] = ()
    is_synthetic: bool = False
    doses: Mapping[str, list[DoseSpan]] = field(default_factory=dict)
    """By drug, oldest first."""

    def precedents(self, measure: str) -> PrecedentChart | None:
        """Return a measure's precedents, or None if it has none. This reads the database."""
        history = self.measures[measure].history
        for forecast in self.forecasts:
            if history and (forecast.measure, forecast.method) == (measure, "wmm"):
                return describe_precedents(precedents(forecast), history, forecast.run.as_of)
        return None


def position_of(moment: datetime) -> float:
    """Return a time's place on the time axis: its day's ordinal, plus the part of the day gone."""
    return moment.toordinal() + (moment.hour + moment.minute / 60) / 24


def noon_of(day: date) -> float:
    """Return the position at which a whole day's value is drawn."""
    return position_of(datetime.combine(day, time(12)))


def load_chart(patient: Patient, *, now: datetime, days: int = DAYS_SHOWN) -> PatientChart:
    """Read and describe the `days` days up to the patient's last reading, and their forecast."""
    forecasts = newest_forecasts(patient.pk)
    last_reading = max(_times_newest_first.first(1, patient.pk), default=now)
    last_measured = patient.local_day(last_reading)
    night = forecasts[0].run.as_of if forecasts else last_measured
    period = period_shown(last_measured, night, forecasts, days=days)

    rows = _readings(patient.pk, patient.start_of(period[0]))
    readings = [
        (patient.local_time(measured_at), dict(zip(MEASURES, values, strict=True)))
        for measured_at, _, *values in rows
    ]
    events = [EventMark(*row) for row in _events(patient.pk, *period)]
    is_synthetic = any(source == Reading.Source.SYNTHETIC for _, source, *_ in rows)
    return describe_chart(patient, readings, forecasts, events, period, is_synthetic=is_synthetic)


def period_shown(
    last_measured: date, night: date, forecasts: Sequence[Forecast], *, days: int = DAYS_SHOWN
) -> Period:
    """Return the period from `days` before the last reading to the end of the forecast.

    It counts back from the last reading, so that a patient who stopped long ago still has a chart.
    """
    days_ahead = max((len(each.columns.get("value", ())) for each in forecasts), default=0)
    # If the night is long after the last reading, stop early, so that the chart is not mostly
    # empty.
    end = min(night, last_measured + timedelta(DAYS_SHOWN)) + timedelta(days_ahead)
    return last_measured - timedelta(days - 1), max(end, last_measured + timedelta(1))


def describe_chart(
    patient: Patient,
    readings: Sequence[TimedValues],
    forecasts: Sequence[Forecast],
    events: Iterable[EventMark],
    period: Period,
    *,
    is_synthetic: bool = False,
) -> PatientChart:
    """Describe the chart of these readings. `forecasts` are those of one night."""
    histories = {series.measure: read_history(series) for series in _series(patient.pk)}
    measures = {}
    for measure in MEASURES:
        points = [(position_of(at), values[measure]) for at, values in readings if values[measure]]
        if points:
            by_method = {each.method: each for each in forecasts if each.measure == measure}
            measures[measure] = _describe_measure(
                measure, points, histories.get(measure), by_method, patient.limits, period
            )
    night = forecasts[0].run.as_of if forecasts else None
    events_shown = [each for each in events if period[0] <= each.day <= period[1]]
    doses = dose_spans(medication_history(patient), period)
    return PatientChart(period, night, measures, events_shown, forecasts, is_synthetic, doses)


def dose_spans(history: Sequence[Medication], period: Period) -> dict[str, list[DoseSpan]]:
    """Return the doses that were taken in the period, by drug. `history` is oldest first."""
    left, right = period[0].toordinal(), period[1].toordinal() + 1
    by_drug: dict[str, list[Medication]] = {}
    for entry in history:
        by_drug.setdefault(entry.name.casefold(), []).append(entry)
    spans: dict[str, list[DoseSpan]] = {}
    for entries in by_drug.values():
        ends = [*(noon_of(entry.since) for entry in entries[1:]), right]
        for entry, end in zip(entries, ends, strict=True):
            start, end = max(noon_of(entry.since), left), min(end, right)
            if entry.dose and start < end:
                span = DoseSpan(entry.dose, entry.since, start, end)
                spans.setdefault(entries[0].name, []).append(span)
    return spans


def describe_precedents(found: Precedents, history: History, night: date) -> PrecedentChart | None:
    """Describe the similar histories beside the patient's own. Return None if there are none."""
    if not found.histories:
        return None
    past_days = len(found.histories[0].past)
    own = reduce_noise(fill_gaps(history.recent(night, past_days)))
    # All of the patient's days may have been excluded since that night.
    if np.isnan(own).any():
        return None

    def trend_line(values: Floats) -> list[Point]:
        """Average over the week around each day, since precedents are alike only in trend."""
        week = np.ones(7)
        trend = np.convolve(values, week, "same") / np.convolve(np.ones_like(values), week, "same")
        return list(enumerate(trend.tolist(), start=1 - past_days))

    lines = [trend_line(own.mean() + np.array(each.past + each.future)) for each in found.histories]
    values = [value for line in lines for _, value in line]
    limits = [
        LimitLine(side, value)
        for side, value in found.limits.items()
        if _is_near_or_passed(found.measure, side, value, values)
    ]
    return PrecedentChart(found.measure, night, found.text, trend_line(own), lines, limits)


def side_beyond(limits: Limits, measure: str, value: float) -> Side | None:
    """Return the side on which a value is beyond a limit on single readings, if it is."""
    for side in TABLE[measure].danger:
        settings = limits.of_reading(measure, side).items()
        if any(limit.excess(value, setting) is not None for limit, setting in settings):
            return side
    return None


def limits_to_draw(limits: Limits, measure: str, values: Sequence[float]) -> list[LimitLine]:
    """Return the high pressure limit, and each limit that the values come near or go beyond.

    A far limit is left out, because making room for it would flatten the readings.
    """
    # Each candidate is (label, side, value). Of the limits on single readings, only the mildest on
    # each side is drawn, labelled with the first word of its name.
    candidates = [(side, side, value) for side, value in limits.of_mean(measure).items()]
    for side in TABLE[measure].danger:
        mildest, value = next(iter(limits.of_reading(measure, side).items()))
        candidates.append((mildest.name.partition("_")[0], side, value))

    lines: dict[float, LimitLine] = {}
    for name, side_name, value in candidates:
        is_high_pressure = value == limits.high.get(measure)
        if is_high_pressure or _is_near_or_passed(measure, side_name, value, values):
            lines.setdefault(value, LimitLine(name, value))
    return list(lines.values())


def _is_near_or_passed(measure: str, side: str, limit: float, values: Sequence[float]) -> bool:
    room = limit - max(values) if side == "high" else min(values) - limit
    return room <= _NEAR_IN_NOISE * TABLE[measure].typical_noise


def _describe_measure(
    measure: str,
    readings: list[Point],
    history: History | None,
    forecasts: Mapping[str, Forecast],
    limits: Limits,
    period: Period,
) -> MeasureChart:
    """Describe one measure. `forecasts` holds its forecasts by method."""
    values = [value for _, value in readings]
    sides = {value: side_beyond(limits, measure, value) for value in set(values)}
    dangerous = {
        side: [point for point in readings if sides[point[1]] == side]
        for side in TABLE[measure].danger
    }
    blend = forecasts.get("blend")
    newer = compare_with_newer_days(blend, history) if blend and history else None
    is_overtaken = bool(newer and newer.has_overtaken)
    return MeasureChart(
        measure,
        readings,
        dangerous,
        limits_to_draw(limits, measure, values),
        history,
        period,
        forecast=_forecast_line(blend, period, is_overtaken),
        wavelet_forecast=_forecast_line(forecasts.get("wmm"), period, is_overtaken),
        outlook=(blend.reason or blend.outlook).rstrip(".") if blend else "",
        rests_on=rests_on(blend.explanation) if blend else "",
        newer_readings=newer.sentence if newer else "",
    )


def _forecast_line(
    forecast: Forecast | None, period: Period, is_overtaken: bool
) -> ForecastLine | None:
    """Return None if the method gave no numbers, or if they lie after the period."""
    if not forecast or not forecast.columns or forecast.run.as_of >= period[1]:
        return None
    first_day = forecast.run.as_of + timedelta(1)
    days_ahead = range(len(forecast.columns["value"]))
    positions = [noon_of(first_day + timedelta(place)) for place in days_ahead]
    return ForecastLine(first_day.toordinal(), positions, forecast.columns, is_overtaken)


@prepared
def _times_newest_first(patient: int) -> QuerySet[Reading, datetime]:
    own = Reading.objects.active().filter(patient=patient)
    return own.order_by("-measured_at").values_list("measured_at", flat=True)


@prepared
def _readings(patient: int, since: datetime) -> QuerySet[Reading, tuple[Any, ...]]:
    own = Reading.objects.active().filter(patient=patient, measured_at__gte=since)
    return own.order_by("measured_at", "pk").values_list("measured_at", "source", *MEASURES)


@prepared
def _events(patient: int, first: date, last: date) -> QuerySet[Event, tuple[date, str, str]]:
    own = Event.objects.filter(patient=patient, day__gte=first, day__lte=last)
    return own.order_by("day").values_list("day", "kind", "text")


@prepared
def _series(patient: int) -> QuerySet[DailySeries]:
    return DailySeries.objects.filter(patient=patient)
