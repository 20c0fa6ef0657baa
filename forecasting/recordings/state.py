"""This module keeps a recording's `RecordingState` up to date as its samples change.

The state is what the live board shows: the newest value, the last hour, the peak, the alert level
and the forecast. It is worked out from a `Search`, which holds the samples at the recording's end
and their alerts. A shift is a stretch of samples with no long break, and it began at `live_since`.
A dip is a false fall in temperature, as after a cold drink. A "second" is a time within the
recording, counted from its start.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from forecasting.methods.beats import rhythm
from forecasting.methods.core_temperature.cleaning import POSSIBLE_C
from forecasting.recordings.search import SHOWN_S, Search
from patients.arrays import Floats
from patients.db.packing import Arrays
from patients.measures import TEMPERATURE
from patients.models import Flag, Recording, RecordingState
from patients.models.live import LIVE_WITHIN, LOST_AFTER

# An alert still holds this long after it was last on, so that a value at a limit does not flicker.
ALERT_HOLDS_S = 120.0
# A forecast that was made longer before the newest sample is not shown.
FORECAST_HOLDS_S = 120.0
# The heart rate that is shown is the median over this long.
RATE_OVER_S = 15.0
# Samples that resume after such a break begin a new shift, even in a recording that was ended.
BREAK_BETWEEN_SHIFTS = timedelta(hours=4)


def usable_values(kind: str, samples: Arrays) -> tuple[Floats, Floats]:
    """Return the seconds and values of the samples that a body can have given.

    The values are temperatures or heart rates. A sensor's codes for "no signal" are left out.
    """
    if kind == Recording.Kind.CORE:
        values = samples[TEMPERATURE]
        is_usable = (values >= POSSIBLE_C[0]) & (values <= POSSIBLE_C[1])
    else:
        values = rhythm.heart_rates(samples["seconds"], samples)
        is_usable = ~np.isnan(values)
    return samples["seconds"][is_usable], values[is_usable]


def each_minute(kind: str, seconds: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Thin values to one a minute: the highest temperature, or the median heart rate."""
    if not len(seconds):
        return seconds, values
    # The minutes count back from the newest sample, so that the last of them is a whole one.
    minutes = (seconds[-1] - seconds) // 60
    # These are the indices of each minute's first and last sample.
    firsts = np.flatnonzero(np.diff(minutes, prepend=np.inf))
    lasts = np.append(firsts[1:], len(seconds)) - 1
    if kind == Recording.Kind.CORE:
        return seconds[lasts], np.maximum.reduceat(values, firsts)
    # Sort the values within each minute, and take the middle one.
    in_order = values[np.lexsort((values, -minutes))]
    return seconds[lasts], in_order[(firsts + lasts) // 2]


@dataclass(frozen=True)
class _Clock:
    """A _Clock turns a recording's seconds into times, even if the device's clock runs fast.

    If the newest sample is dated after its arrival, all the times are moved back by that much.
    """

    recording: Recording
    present_second: float
    """The second of the newest sample."""

    def time_of(self, second: float) -> datetime:
        newest = min(self.recording.time_of(self.present_second), self.recording.received_at)
        return newest - timedelta(seconds=self.present_second - float(second))


def update_state(
    recording: Recording, search: Search, *, changed_from: float, lost_samples: bool = False
) -> RecordingState | None:
    """Store what `search` shows of the recording's end. The caller holds the patient's lock.

    `changed_from` is the second of the earliest new sample, and `lost_samples` says that some were
    removed. Return None, and store nothing, if the state is already of a later revision.
    """
    state = RecordingState.objects.filter(recording=recording).first()
    if state and state.revision > recording.revision:
        return None
    all_seconds = search.samples["seconds"]
    clock = _Clock(recording, _present_second(recording, all_seconds, changed_from))
    if state is None:
        first_at = clock.time_of(all_seconds[0])
        state = RecordingState(sample_at=first_at, value_at=first_at)
    state.recording = recording
    if lost_samples:
        state.value = state.peak = state.peak_at = state.forecast = None
        state.alert_level = ""

    _update_shift(state, clock, all_seconds[all_seconds <= clock.present_second])
    if recording.kind == Recording.Kind.BEATS and not rhythm.gives_rate(recording.features):
        # There is no number to show, but the sensor is not lost.
        state.value_at = state.sample_at
    else:
        seconds, values = usable_values(recording.kind, search.samples)
        is_past = seconds <= clock.present_second
        # If nothing usable was read, the last usable value stays, and grows older.
        if is_past.any():
            _update_values(state, clock, search, seconds[is_past], values[is_past])
    state.revision, state.checkpoint = recording.revision, search.checkpoint
    state.save()
    return state


def _present_second(recording: Recording, seconds: Floats, changed_from: float) -> float:
    """Return the second of the sample that counts as the newest.

    That is the last one, unless it is dated far into the future while new samples keep arriving
    before it. Such a stray sample is passed over, or the board would show it in place of them.
    """
    last = float(seconds[-1])
    ahead_s = (recording.time_of(last) - recording.received_at).total_seconds()
    # These are the samples that are dated at most a minute after the last upload arrived.
    timely = seconds[seconds <= last - ahead_s + 60]
    if not 0 < len(timely) < len(seconds) or changed_from > timely[-1]:
        return last
    is_stray = seconds[len(timely)] - timely[-1] > LOST_AFTER.total_seconds()
    return float(timely[-1]) if is_stray else last


def _update_shift(state: RecordingState, clock: _Clock, seconds: Floats) -> None:
    """Decide whether the recording is live, and since when."""
    breaks = np.flatnonzero(np.diff(seconds) >= BREAK_BETWEEN_SHIFTS.total_seconds())
    run_began = clock.time_of(seconds[breaks[-1] + 1 if len(breaks) else 0])
    sample_at = clock.time_of(seconds[-1])
    is_fresh = clock.recording.received_at - sample_at < LIVE_WITHIN
    is_after_break = run_began - state.sample_at >= BREAK_BETWEEN_SHIFTS
    if is_fresh and (state.live_since is None or is_after_break):
        # A new shift begins.
        state.live_since, state.ended_at = run_began, None
        state.is_loss_flagged = False
        state.peak = state.peak_at = None
    elif state.live_since and sample_at < state.live_since:
        # The samples that made it live were undone.
        state.live_since = None
    elif not is_fresh and not state.is_live(clock.recording.received_at):
        # A late file must not bring a shift back that has lapsed.
        state.live_since = state.live_since if state.ended_at else None
    elif state.live_since:
        # Samples that come late may show that the shift began earlier.
        state.live_since = min(state.live_since, run_began)
    state.sample_at = sample_at


def _update_values(
    state: RecordingState, clock: _Clock, search: Search, seconds: Floats, values: Floats
) -> None:
    """Set the value, last hour, peak, alert level and forecast from these usable samples."""
    kind, latest = clock.recording.kind, float(seconds[-1])
    state.value_at = clock.time_of(latest)
    if kind == Recording.Kind.CORE:
        state.value = float(values[-1])
    else:
        state.value = round(float(np.median(values[seconds > latest - RATE_OVER_S])))

    minute_seconds, minute_values = each_minute(kind, seconds, values)
    ages_s = latest - minute_seconds
    shown = np.column_stack([ages_s.round(), minute_values.round(2)])[ages_s <= SHOWN_S]
    state.last_hour = shown.tolist()

    # Find the highest minute of this shift. Of equal ones, take the latest.
    shift_s = (state.value_at - (state.live_since or state.value_at)).total_seconds()
    in_shift = np.where(ages_s <= max(shift_s + 1, 0), minute_values, -np.inf)
    highest = len(in_shift) - 1 - int(np.argmax(in_shift[::-1]))
    if state.peak is None or in_shift[highest] >= state.peak:
        state.peak = round(float(minute_values[highest]), 2)
        state.peak_at = clock.time_of(minute_seconds[highest])

    # A dip hides the true temperature, so take the alert level from the last sample before it.
    trusted_second, state.value_before_dip = _last_trusted(search, latest)
    state.alert_level = _alert_level(search, trusted_second, state.value)
    state.forecast = _newest_forecast(search, clock, latest)


def _last_trusted(search: Search, latest: float) -> tuple[float, float | None]:
    """Return the second of the newest sample outside a dip, and its value if a dip followed."""
    if search.heat:
        kept = np.flatnonzero(search.heat.kept & (search.samples["seconds"] <= latest))
        if len(kept) and search.samples["seconds"][kept[-1]] < latest:
            second, value = (search.samples[name][kept[-1]] for name in ("seconds", TEMPERATURE))
            return float(second), float(value)
    return latest, None


def _alert_level(search: Search, second: float, value: float) -> str:
    """Return "urgent", "warning" or "", from the alerts active at `second` and from `value`."""
    levels = {
        str(alert.level)
        for alert in search.alerts
        if alert.start_seconds <= second <= alert.end_seconds + ALERT_HOLDS_S
    }
    # A temperature at a limit counts even if the analysis failed.
    for level in (Flag.Severity.URGENT.value, Flag.Severity.WARNING.value):
        if level in levels or value >= search.settings.get(f"{level}_c", np.inf):
            return level
    return ""


def _newest_forecast(search: Search, clock: _Clock, latest: float) -> dict[str, Any] | None:
    """Return the newest temperature forecast as JSON, or None if there is no recent one."""
    if search.heat is None:
        return None
    forecast, horizon_minutes = search.heat.forecast, search.settings["horizon_minutes"]
    # `forecast.seconds` are the times forecast for. Each was made one horizon earlier.
    ages_s = latest - (forecast.seconds - 60 * horizon_minutes)
    is_recent = (ages_s > -0.001) & (ages_s <= FORECAST_HOLDS_S)
    recent = np.flatnonzero(is_recent & ~np.isnan(forecast.value_c))
    if not len(recent):
        return None

    def newest(column: Floats) -> float | None:
        return None if np.isnan(column[recent[-1]]) else round(float(column[recent[-1]]), 2)

    return {
        "at": clock.time_of(forecast.seconds[recent[-1]]).isoformat(),
        "value": newest(forecast.value_c),
        "lower_95": newest(forecast.lower_95_c),
        "upper_95": newest(forecast.upper_95_c),
    }
