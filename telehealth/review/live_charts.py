"""This module draws the small charts of recordings, for the live board and for the queue.

A chart's x axis is in minutes: from now in `last_hour`, where the past is negative, and on the
recording's own time axis for an episode. An "episode" is a stretch of a recording that raised an
alert.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from patients.limits import Limits
from patients.models import Flag, Recording, RecordingState
from patients.models.live import LOST_AFTER, UNITS
from telehealth.review.plots import Plot, Point

HISTORY_MINUTES = 60
# An episode is drawn with this much on either side, and only its last hours if it is long.
_MARGIN_S, _LONGEST_EPISODE_S = 900, 4 * 3600
_GAP_MINUTES = LOST_AFTER.total_seconds() / 60
# Every temperature chart reaches down to here, so that people can be compared at a glance.
_RESTING_C = 37.0
_LEAST_SPAN = {Recording.Kind.CORE.value: 2.0, Recording.Kind.BEATS.value: 60.0}


@dataclass(frozen=True)
class Glance:
    """A Glance is the number and the chart that stand for a recording in a row of the queue."""

    number: str
    unit: str
    label: str
    at: datetime
    is_live: bool
    plot: Plot | None


def last_hour(state: RecordingState, limits: Limits, now: datetime) -> Plot | None:
    """Plot the hour before `now`, and the forecast with its interval. A silence shows as a gap."""
    silent_minutes = int((now - state.value_at).total_seconds() // 60)
    points = [(-silent_minutes - age_s / 60, value) for age_s, value in state.last_hour]
    points = [point for point in points if point[0] >= -HISTORY_MINUTES]
    if not points or state.value is None:
        return None
    kind = state.recording.kind
    forecast = None if state.is_lost(now) else state.forecast
    if forecast is None:
        return _plot(kind, "The last hour", points, (-HISTORY_MINUTES, 0), limits)

    horizon = datetime.fromisoformat(forecast["at"]) - state.value_at
    horizon_minutes = round(horizon.total_seconds() / 60)
    start, end = -silent_minutes, horizon_minutes - silent_minutes
    ends = [forecast[name] for name in ("lower_95", "value", "upper_95") if forecast[name]]
    plot = _plot(kind, "The last hour", points, (-HISTORY_MINUTES, horizon_minutes), limits, ends)
    plot.title += f". Forecast: {forecast['value']:.1f} °C in {end} minutes"
    plot.band("band", [start, end], [state.value, ends[0]], [state.value, ends[-1]])
    plot.line("forecast", [(start, state.value), (end, forecast["value"])])
    return plot


def glance_at(flag: Flag, limits: Limits, now: datetime) -> Glance | None:
    """Return what the queue shows for a flag on a recording, or None for any other flag.

    While the person is live that is their present value, and afterwards the worst of the flag's
    latest episode.
    """
    state = flag.live_state(now)
    if state and state.value is not None:
        label = "Last known" if state.is_lost(now) else "Now"
        plot = last_hour(state, limits, now)
        return Glance(state.shown(state.value), state.unit, label, state.value_at, True, plot)
    if flag.episodes:
        episode = flag.episodes[-1]
        key, start_s, end_s = episode["recording"], episode["start_seconds"], episode["end_seconds"]
        recording = Recording.objects.filter(pk=key, patient=flag.patient_id).first()
        if recording:
            return _glance_at_episode(recording, start_s, end_s, limits)
    return None


def _glance_at_episode(
    recording: Recording, start_s: float, end_s: float, limits: Limits
) -> Glance | None:
    # The methods are slow to load, and most queues hold no flag on a recording.
    from forecasting.recordings.state import each_minute, usable_values

    kind, since = recording.kind, max(start_s, end_s - _LONGEST_EPISODE_S) - _MARGIN_S
    samples = recording.arrays(since, end_s + _MARGIN_S)
    seconds, values = each_minute(kind, *usable_values(kind, samples))
    if not len(seconds):
        return None
    points = list(zip((seconds / 60).tolist(), values.tolist(), strict=True))
    plot = _plot(kind, "Around the alert", points, (points[0][0] - 1, points[-1][0]), limits)
    if kind == Recording.Kind.CORE:
        place, label = int(values.argmax()), "Peak"
        number = f"{values[place]:.1f}"
    else:
        place, label = int(abs(seconds - end_s).argmin()), "At the alert"
        number = f"{values[place]:.0f}"
    return Glance(number, UNITS[kind], label, recording.time_of(seconds[place]), False, plot)


def _plot(
    kind: str,
    period: str,
    points: Sequence[Point],
    across: tuple[float, float],
    limits: Limits,
    forecasts: Sequence[float] = (),
) -> Plot:
    """Plot values against minutes, with the limits that concern them."""
    values = [value for _, value in points]
    title = f"{period}: between {min(values):g} and {max(values):g} {UNITS[kind]}"
    if kind == Recording.Kind.CORE:
        drawn = [limits.heat_warning_c, limits.heat_urgent_c]
        shown = [*values, *forecasts, *drawn, _RESTING_C]
    else:
        set_limits = [float(at) for at in (limits.rhythm_low_bpm, limits.rhythm_high_bpm) if at]
        drawn = sorted(set_limits, key=lambda limit: abs(limit - values[-1]))[:1]
        shown = [*values, *drawn]
    plot = Plot.around(title, across, shown, _LEAST_SPAN[kind])
    for limit in drawn:
        plot.level("limit", limit)
    # Two labels half a degree apart would overlap in so small a chart.
    for limit in drawn[:1]:
        plot.text("limit-label", (across[1], limit), f"{limit:g}")
    plot.line("mean", points, longest_gap=_GAP_MINUTES)
    return plot
