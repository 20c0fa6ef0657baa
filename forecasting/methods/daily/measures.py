"""The measures that are forecast, and the little that the methods need to know of each."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Measure:
    typical_noise: float
    """Day-to-day standard deviation, assumed until a patient's own is known."""
    notable_change: float
    """A forecast mean this far from the last month's is rising or falling."""


MEASURES = {
    "systolic": Measure(typical_noise=8.0, notable_change=4.0),
    "diastolic": Measure(typical_noise=5.5, notable_change=3.0),
    "pulse": Measure(typical_noise=6.0, notable_change=3.0),
    "weight_kg": Measure(typical_noise=0.6, notable_change=0.7),
}
PRESSURES = ("systolic", "diastolic")
