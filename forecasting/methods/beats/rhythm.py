"""This module applies plain limits to the heart's rate and its pauses. They need no forecast.

A steady 180 beats a minute is easy to forecast, so large forecast errors would never show it.

The rate comes from the interval between beats, or else from the device's own rate. A slow or fast
rate alerts once it is sustained, and a single long pause alerts by itself. Alerting samples that
lie close together form one episode.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Self

import numpy as np

from forecasting.methods.beats.screening import NONE_CODE, PLAUSIBLE
from forecasting.methods.core_temperature.episodes import Level
from similarity.arrays import Floats, Ints, Mask

# The names that devices give to the interval between beats, and to the rate.
INTERVALS = ("rr_ms", "ibi_ms", "nn_ms")
RATES = ("hr_bpm", "pulse_bpm", "heart_rate", "hr", "pulse")
# A shorter interval is noise, and a longer one a sensor that lost its signal.
POSSIBLE_MS = (200.0, 20_000.0)
# Sensors count in whole bytes, and send the largest number when they have none.
NO_RATE_BPM = 255.0

# A rate is sustained when it is beyond its limit for 30 of the last 45 seconds, and in most
# samples of the last 30.
SUSTAINED_MS, WINDOW_MS = 30_000, 45_000
# A sample stands for no more than this, so that one after a gap cannot fill the window.
LONGEST_SAMPLE_MS = 5_000
# After this long without a sample, what came before is forgotten.
QUIET_S = 330.0
# No sample further back than this changes a verdict.
MEMORY_S = QUIET_S * (WINDOW_MS / LONGEST_SAMPLE_MS + 1)

# A pause counts only amid this many beats that were all measured, with none lost between them.
BEATS_BEFORE, BEATS_AFTER, CLOCK_SLACK_S = 3, 2, 1.0
# How far beyond its limit a rate or a pause becomes urgent.
URGENT_BELOW_BPM, URGENT_ABOVE_BPM, URGENT_PAUSE_RATIO = 5, 20, 2


class Rhythm(StrEnum):
    SLOW = "slow"
    FAST = "fast"
    PAUSE = "pause"


@dataclass(frozen=True)
class RhythmLimits:
    """RhythmLimits holds a patient's limits. None turns one off."""

    low_bpm: float | None = 40
    high_bpm: float | None = 150
    pause_s: float | None = 3.0


@dataclass(frozen=True)
class RhythmAlert:
    """A RhythmAlert is one episode. Later samples can extend it and make it worse."""

    rhythm: Rhythm
    level: Level
    limit: float
    start_seconds: float
    end_seconds: float
    worst: float
    """The longest pause in seconds, or the most extreme rate that was sustained."""
    excess: float
    """0 at the limit, and 1 where it becomes urgent."""

    @classmethod
    def of(cls, rhythm: Rhythm, limit: float, seconds: Floats, worst: float) -> Self:
        """Return the alert that spans these seconds, graded by its `worst` value."""
        to_urgent = {
            Rhythm.SLOW: -URGENT_BELOW_BPM,
            Rhythm.FAST: URGENT_ABOVE_BPM,
            Rhythm.PAUSE: (URGENT_PAUSE_RATIO - 1) * limit,
        }[rhythm]
        excess = round((worst - limit) / to_urgent, 3)
        level = Level.URGENT if excess >= 1 else Level.WARNING
        return cls(rhythm, level, limit, float(seconds[0]), float(seconds[-1]), worst, excess)

    @classmethod
    def from_json(cls, fields: Mapping[str, Any]) -> Self:
        """Rebuild an alert from what `dataclasses.asdict` made of it."""
        return cls(**{**fields, "rhythm": Rhythm(fields["rhythm"])})


def gives_rate(features: Collection[str]) -> bool:
    """Return whether a heart rate can be read from a recording with these features."""
    return any(name in features for name in (*INTERVALS, *RATES))


def heart_rates(seconds: Floats, features: Mapping[str, Floats]) -> Floats:
    """Return each sample's rate in beats a minute, or NaN where it has no possible one.

    The interval gives the rate, or else the device's own rate does.
    """
    interval_ms = _measured(_first_of(INTERVALS, seconds, features), POSSIBLE_MS, NONE_CODE)
    rate_bpm = _measured(_first_of(RATES, seconds, features), PLAUSIBLE[RATES[0]], NO_RATE_BPM)
    return np.where(np.isnan(interval_ms), rate_bpm, 60_000 / interval_ms)


def find_rhythm_alerts(
    seconds: Floats, features: Mapping[str, Floats], limits: RhythmLimits
) -> list[RhythmAlert]:
    """Return the episodes of a slow rate, a fast rate and pauses, in order of their start."""
    interval_ms = _first_of(INTERVALS, seconds, features)
    # Some devices write their other features on rows between the beats.
    is_beat = ~np.isnan(interval_ms)
    has_rate = is_beat | ~np.isnan(_first_of(RATES, seconds, features))
    interval_ms = _measured(interval_ms, POSSIBLE_MS, NONE_CODE)
    rate_bpm = heart_rates(seconds, features)
    # A beat's rate counts only for its own interval (plus slack), not for beats lost before it.
    covers_ms = np.fmin(interval_ms.round() + 1000 * CLOCK_SLACK_S, LONGEST_SAMPLE_MS)
    rates = seconds[has_rate], rate_bpm[has_rate], covers_ms[has_rate]

    alerts: list[RhythmAlert] = []
    if limits.low_bpm is not None:
        alerts += _rate_alerts(Rhythm.SLOW, *rates, limits.low_bpm)
    if limits.high_bpm is not None:
        alerts += _rate_alerts(Rhythm.FAST, *rates, limits.high_bpm)
    if limits.pause_s is not None:
        alerts += _pause_alerts(seconds[is_beat], interval_ms[is_beat] / 1000, limits.pause_s)
    return sorted(alerts, key=lambda alert: alert.start_seconds)


def continue_alerts(
    earlier: Sequence[RhythmAlert], found: Sequence[RhythmAlert]
) -> list[RhythmAlert]:
    """Combine the latest known alert of each rhythm with the alerts `found` in a recording's end.

    That end must begin `MEMORY_S` before the new samples. Where it cuts an episode short, it
    understates it, so the known alert supplies the start and may supply the worst value.
    """
    known = {alert.rhythm: alert for alert in earlier}
    later = []
    for alert in found:
        begun = known.get(alert.rhythm)
        if begun is None or alert.start_seconds - begun.end_seconds > QUIET_S:
            later.append(alert)
        elif alert.end_seconds >= begun.end_seconds:
            worst = max(begun, alert, key=lambda each: each.excess).worst
            span = np.array([begun.start_seconds, alert.end_seconds])
            known[alert.rhythm] = RhythmAlert.of(alert.rhythm, alert.limit, span, worst)
    return sorted([*known.values(), *later], key=lambda alert: alert.start_seconds)


def _first_of(names: Sequence[str], seconds: Floats, features: Mapping[str, Floats]) -> Floats:
    """Return the first of these features that the recording has, or else all NaN."""
    for name in names:
        if name in features:
            return features[name]
    return np.full(len(seconds), np.nan)


def _measured(values: Floats, possible: tuple[float, float], none: float) -> Floats:
    """Return the values, with NaN for the impossible and for the sensor's code `none`."""
    return np.where(
        (values >= possible[0]) & (values <= possible[1]) & (values != none), values, np.nan
    )


def _rate_alerts(
    rhythm: Rhythm, seconds: Floats, rate_bpm: Floats, covers_ms: Floats, limit: float
) -> Iterator[RhythmAlert]:
    """Yield the episodes in which the rate stays beyond `limit`.

    `covers_ms` says for how long each sample can stand.
    """
    side = 1 if rhythm == Rhythm.FAST else -1
    excess = side * (rate_bpm.round() - limit)
    # Whole milliseconds add up exactly, so a verdict does not depend on where the sums began.
    steps_ms = np.diff((seconds * 1000).round(), prepend=-np.inf)
    is_fresh = steps_ms > 1000 * QUIET_S
    lengths_ms = np.where(is_fresh, 0, np.minimum(steps_ms, LONGEST_SAMPLE_MS))
    # This clock shortens each gap to `LONGEST_SAMPLE_MS`, but skips a whole window after a gap of
    # over `QUIET_S`, so that no window reaches back across that.
    clock_ms = np.cumsum(lengths_ms + WINDOW_MS * is_fresh)
    lengths_ms = np.minimum(lengths_ms, covers_ms)
    # For each sample, the index at which its last 45 seconds begin, and its last 30.
    before, lately = (
        np.searchsorted(clock_ms, clock_ms - span, "right") for span in (WINDOW_MS, SUSTAINED_MS)
    )

    def sustained(beyond: Mask) -> Mask:
        # Running totals of the time beyond the limit, and of +½ or −½ for each sample.
        time_ms, votes = (np.r_[0, np.cumsum(each)] for each in (lengths_ms * beyond, beyond - 0.5))
        # Most recent samples must be beyond it too. Missed beats give long intervals, which could
        # fill the time while most beats are normal.
        is_most = votes[1:] > votes[lately]
        return np.asarray(beyond & is_most & (time_ms[1:] - time_ms[before] >= SUSTAINED_MS))

    for episode in _episodes(seconds, sustained(excess > 0)):
        # Bisect for the largest excess that some window of the episode sustains.
        kept, lost = 0, int(np.nanmax(excess[before[episode[0]] : episode[-1] + 1])) + 1
        while lost - kept > 1:
            middle = (kept + lost) // 2
            if sustained(excess >= middle)[episode].any():
                kept = middle
            else:
                lost = middle
        yield RhythmAlert.of(rhythm, limit, seconds[episode], limit + side * kept)


def _pause_alerts(seconds: Floats, interval_s: Floats, limit: float) -> Iterator[RhythmAlert]:
    """Yield the episodes with an interval of at least `limit` seconds amid unbroken beats."""
    # A beat follows the last with none lost if their times differ by no more than an interval.
    # Either beat's interval will do, since devices stamp an interval at its start or at its end.
    longer = np.maximum(interval_s[1:], interval_s[:-1])
    follows = np.diff(seconds) <= longer + CLOCK_SLACK_S
    breaks = np.r_[0, np.cumsum(~follows)]
    beats = np.arange(BEATS_BEFORE, len(seconds) - BEATS_AFTER)
    is_pause = np.zeros(len(seconds), dtype=bool)
    is_pause[beats] = breaks[beats - BEATS_BEFORE] == breaks[beats + BEATS_AFTER]
    for episode in _episodes(seconds, is_pause & (interval_s >= limit)):
        worst = float(interval_s[episode].max())
        yield RhythmAlert.of(Rhythm.PAUSE, limit, seconds[episode], worst)


def _episodes(seconds: Floats, alerting: Mask) -> list[Ints]:
    """Group the places of the alerting samples, parting them at each lull of `QUIET_S`."""
    places = np.flatnonzero(alerting)
    parts = np.split(places, np.flatnonzero(np.diff(seconds[places]) > QUIET_S) + 1)
    return parts if len(places) else []
