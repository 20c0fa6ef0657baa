"""This module lines forecasts up with what came true, so that an alert rule can be scored.

It takes a measurement every five minutes from each unbroken stretch of a recording, and pairs it
with the forecasts that were known one horizon earlier. `measures.py` does the scoring.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from forecasting.methods.core_temperature.measures import Events
from forecasting.methods.core_temperature.rules import MEDIAN_LENGTH, Evidence
from forecasting.methods.core_temperature.trace import STEP_S, Band, Trace
from similarity.arrays import Floats


@dataclass(frozen=True)
class Replay:
    """A Replay pairs each measurement with what had been forecast for it."""

    measured_c: Floats
    """Every stretch in turn, with a NaN after each."""
    evidence: Evidence
    """What was known one horizon before each measurement."""

    @classmethod
    def of(cls, traces: Sequence[Trace], bands: Sequence[Band], horizon_minutes: int) -> Self:
        """Lay the traces end to end. `bands` holds each trace's forecasts."""
        measured, known = [np.empty(0)], [np.empty((3, 0, MEDIAN_LENGTH))]
        for trace, band in zip(traces, bands, strict=True):
            made = Evidence.of(trace, band)
            # (3, points, 5): the three arrays of `Evidence`, each with a point's last five
            # forecasts.
            columns = np.stack([made.value_c, made.below_c, made.above_c])
            for stretch in trace.stretches():
                times = trace.seconds[stretch]
                grid = times[0] + STEP_S * np.arange((times[-1] - times[0]) // STEP_S + 1)
                # The last point at least one horizon before each grid time. An index of -1 means
                # none, and becomes a row of NaN, as does the separator after the stretch.
                newest = np.searchsorted(times, grid - 60 * horizon_minutes, "right") - 1
                measured += [trace.at(grid), np.array([np.nan])]
                rows = np.r_[newest, -1]
                known.append(np.where(rows[:, None] >= 0, columns[:, stretch][:, rows], np.nan))
        return cls(np.concatenate(measured), Evidence(*np.concatenate(known, axis=1)))

    def events(self, threshold_c: float) -> Events:
        """Return the times when the measured temperature was beyond a threshold."""
        scored = np.isfinite(self.evidence.value_c[:, 0])
        return Events.find(self.measured_c, threshold_c, scored=scored)

    def relative_to(self, thresholds_c: Sequence[float]) -> "Replay":
        """Return one copy for each threshold, shifted so that every copy's threshold is zero."""
        copies = (len(thresholds_c), 1)
        return Replay(
            np.concatenate([self.measured_c - threshold for threshold in thresholds_c]),
            Evidence(
                np.concatenate([self.evidence.value_c - threshold for threshold in thresholds_c]),
                np.tile(self.evidence.below_c, copies),
                np.tile(self.evidence.above_c, copies),
            ),
        )
