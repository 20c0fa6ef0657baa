"""This module gives the scale of a measure, such as weight, for the daily methods.

It comes from `patients.measures.TABLE`, or is estimated for a measure that is not listed there.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

import numpy as np

from forecasting.methods.daily.history import History
from patients.measures import TABLE


@dataclass(frozen=True)
class Measure:
    """A Measure gives the scale of one measure's changes, in its own unit."""

    typical_noise: float
    """The day-to-day standard deviation that is assumed until a patient's own is known."""
    notable_change: float
    """A difference between two means that is large enough to mention."""
    decimals: int = 2
    """How many decimals a forecast keeps."""


MEASURES = {name: Measure(each.typical_noise, each.notable_change) for name, each in TABLE.items()}


def measure_of(name: str, histories: Iterable[History], as_of: date) -> Measure:
    """Return a known measure's scale, or estimate any other's from the days up to `as_of`."""
    if name in MEASURES:
        return MEASURES[name]
    known = [history.until(as_of) for history in histories]
    measured = [means[~np.isnan(means)] for means in known]
    jumps = abs(np.concatenate([[], *map(np.diff, measured)]))
    # If the noise is normal with a deviation of σ, the mean size of a jump is 2σ / √π.
    noise = float(jumps.mean()) * math.sqrt(math.pi) / 2 if len(jumps) else 0.0
    if not noise:
        # Nothing has varied yet, so a hundredth of the values' size stands in.
        noise = float(abs(np.concatenate([[0.0], *measured])).max()) / 100 or 1.0
    decimals = 2 + max(-math.floor(math.log10(noise)), 0)
    return Measure(noise, notable_change=noise / 2, decimals=decimals)
