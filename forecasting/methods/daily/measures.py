"""What the daily methods need to know of a measure, taken from `patients.measures.TABLE`."""

from dataclasses import dataclass

from patients.measures import TABLE


@dataclass(frozen=True)
class Measure:
    """A Measure gives the scale of one measure's changes, in its own unit."""

    typical_noise: float
    """The day-to-day standard deviation that is assumed until a patient's own is known."""
    notable_change: float
    """A difference between two means that is large enough to mention."""


MEASURES = {name: Measure(each.typical_noise, each.notable_change) for name, each in TABLE.items()}
