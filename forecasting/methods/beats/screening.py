"""This module sets aside the samples of a beat recording that are not real measurements.

They are missing, outside the feature's plausible range, or a placeholder (0 or 9999) that a sensor
sends when it has no value. Each is judged by itself and the samples before it.
"""

from dataclasses import dataclass

import numpy as np

from forecasting.methods.beats.series import Series
from similarity.arrays import Floats, Mask

# The pre-ejection period, left ventricular ejection time, interval between beats, heart rate and
# pulse arrival time.
PLAUSIBLE = {
    "pep_ms": (40.0, 200.0),
    "lvet_ms": (50.0, 700.0),
    "rr_ms": (150.0, 6000.0),
    "hr_bpm": (10.0, 400.0),
    "pat_ms": (20.0, 1500.0),
}
# For any other feature: sums of squares must stay finite.
ANY_NUMBER = (-1e100, 1e100)

NONE_CODE = 9999.0
# In a feature with no known range, a zero is a placeholder if it lies this far from the feature's
# mean, both in standard deviations and in steps of the sensor, and that mean rests on at least this
# many samples.
ZERO_DISTANCE, ZERO_EVIDENCE_BEATS = 8.0, 10
LEVEL_MEMORY_BEATS = 50


@dataclass(frozen=True)
class SetAside:
    """SetAside counts the samples that were not used, by cause."""

    missing: int
    placeholder: int
    """0 or 9999, standing for "none"."""
    implausible: int

    @property
    def total(self) -> int:
        return self.missing + self.placeholder + self.implausible


def screen(
    name: str, seconds: Floats, raw: Floats, *, gap_seconds: float
) -> tuple[Series, SetAside]:
    """Return the usable samples of the feature `name`, and the counts of the others."""
    low, high = PLAUSIBLE.get(name, ANY_NUMBER)
    missing = np.isnan(raw)
    in_range = (low <= raw) & (raw <= high)
    placeholder = (raw == 0) | (np.abs(raw) == NONE_CODE)
    if name not in PLAUSIBLE and placeholder.any():
        others = Series.of(seconds, np.where(in_range & ~placeholder, raw, np.nan))
        placeholder &= ~_could_be_measured(raw, others)

    kept = in_range & ~placeholder
    counts = SetAside(
        missing=int(missing.sum()),
        placeholder=int(placeholder.sum()),
        implausible=int((~kept & ~missing & ~placeholder).sum()),
    )
    return Series.of(seconds, np.where(kept, raw, np.nan), gap_seconds=gap_seconds), counts


def _could_be_measured(raw: Floats, others: Series) -> Mask:
    """Return where a 0 or a 9999 of an unknown feature may be a real value.

    A 0 is believed unless it is far from the `others`, and a 9999 only if it is near them.
    """
    level, sd = others.moments(LEVEL_MEMORY_BEATS)
    far = np.abs(level) > ZERO_DISTANCE * np.maximum(sd, others.resolution())
    established = others.seen >= np.maximum(ZERO_EVIDENCE_BEATS, np.cumsum(raw == 0))
    near = np.abs(raw - others.last) < NONE_CODE / 4
    return np.where(raw == 0, ~(far & established), near)
