"""This module scores an alert rule by the four measures of Laxminarayan et al. (2015).

See their section II-D and figure 1. An event is a period in which somebody really was too hot.
Arrays have a point every five minutes. A decision is placed at the time that it is about, which is
one forecast horizon after it was made.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from forecasting.methods.core_temperature.trace import STEP_MINUTES
from similarity.arrays import Floats, Ints, Mask

EVENT_POINTS = 15 // STEP_MINUTES
EARLIEST_MINUTES = 30
EARLIEST_POINTS = EARLIEST_MINUTES // STEP_MINUTES


@dataclass(frozen=True)
class Events:
    """Events marks when people were really too hot.

    The masks cover all recordings end to end, with one empty point after each. `onsets` and `ends`
    hold the index of each event's first point, and of the point after its last.
    """

    hot: Mask
    lead: Mask
    """The 30 minutes before each event, in which an alert is early and not false."""
    scored: Mask
    """The points that have a forecast."""
    onsets: Ints
    ends: Ints
    onset_minutes: Floats
    """Counted from the start of each event's own recording."""

    @classmethod
    def find(cls, measured_c: Floats, threshold_c: float, *, scored: Mask) -> Self:
        """Find the events: each begins with 15 minutes above the threshold, ends with 15 below."""
        breaks = np.isnan(measured_c)
        # For each point, the index at which its recording began.
        began = np.maximum.accumulate(np.where(breaks, np.arange(len(breaks)) + 1, 0))
        spans: list[list[int]] = []
        for start, stop in zip(*_runs(measured_c >= threshold_c), strict=True):
            # A hot run extends the last event if that ended under 15 minutes ago, in the same
            # recording. Otherwise it starts an event if it is long enough.
            if spans and start - spans[-1][1] < EVENT_POINTS and began[start] <= spans[-1][0]:
                spans[-1][1] = stop
            elif stop - start >= EVENT_POINTS:
                spans.append([start, stop])
        spans = [span for span in spans if scored[slice(*span)].any()]

        hot, lead = np.zeros_like(breaks), np.zeros_like(breaks)
        for onset, end in spans:
            hot[onset:end] = True
            lead[max(onset - EARLIEST_POINTS, began[onset]) : onset] = True
        onsets, ends = np.array(spans, dtype=np.int64).reshape(-1, 2).T
        minutes = STEP_MINUTES * (onsets - began[onsets]).astype(np.float64)
        return cls(hot, lead & ~hot, scored, onsets, ends, minutes)


@dataclass(frozen=True)
class Measures:
    """Measures holds the paper's four measures of one rule."""

    sensitivity: float
    """NaN without an event."""
    specificity: float
    horizons_minutes: Floats
    """How much notice each event got (the paper's effective prediction horizon); 0 if none."""
    switches: int
    """How often the alert went on or off without an event to justify it."""


def measure(events: Events, alerts: Mask, horizon_minutes: int) -> Measures:
    """Score the points at which a rule alerted against the true events."""
    hot, scored = events.hot, events.scored
    alerts = alerts & scored
    starts, stops = _runs(alerts)
    # The number of hot points before each index, so that a difference counts those in a range.
    hot_before = np.r_[0, np.cumsum(hot)]

    # Early alerts count as hits. Neither they nor an alert that outlasts its event are false.
    hits = alerts & (hot | events.lead)
    alert_began = np.maximum.accumulate(np.where(alerts, 0, np.arange(1, len(alerts) + 1)))
    outlasting = hot_before[1:] > hot_before[alert_began]
    false = alerts & ~hits & ~outlasting
    missed, quiet = scored & hot & ~alerts, scored & ~hot & ~alerts

    # An event's alert is the one that is on at its onset, or else the next within it.
    own = np.searchsorted(stops, events.onsets, "right")
    own_starts = np.r_[starts, len(alerts)][own]
    caught = own_starts < events.ends
    early_minutes = np.where(caught, (events.onsets - own_starts) * float(STEP_MINUTES), -np.inf)
    horizons = horizon_minutes + np.clip(early_minutes, -horizon_minutes, EARLIEST_MINUTES)

    # Two switches are justified: on in time for an event, and off once that event is over.
    wrongly_on = scored[starts - 1]
    wrongly_on[own[caught & (early_minutes <= EARLIEST_MINUTES)]] = False
    wrongly_off = scored[stops] & (hot[stops] | (hot_before[stops] == hot_before[starts]))

    return Measures(
        sensitivity=_share(hits, missed),
        specificity=_share(quiet, false),
        horizons_minutes=horizons,
        switches=int(wrongly_on.sum() + wrongly_off.sum()),
    )


def _runs(mask: Mask) -> tuple[Ints, Ints]:
    """Return where each run of True starts, and the place after its end."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


def _share(right: Mask, wrong: Mask) -> float:
    total = np.count_nonzero(right) + np.count_nonzero(wrong)
    return float(np.count_nonzero(right) / total) if total else np.nan
