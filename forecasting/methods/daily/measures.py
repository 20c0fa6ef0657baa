"""The two columns of the table of measures that the methods read."""

from dataclasses import dataclass

from patients.measures import TABLE


@dataclass(frozen=True)
class Measure:
    typical_noise: float
    notable_change: float


MEASURES = {name: Measure(each.typical_noise, each.notable_change) for name, each in TABLE.items()}
