"""Names that patients.formats had in release 0.2.0."""

from patients.measures import TABLE

UNITS = {name: measure.unit for name, measure in TABLE.items()}
