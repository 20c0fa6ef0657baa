"""A type that the patient's chart used before it had one description."""

from datetime import datetime

Measured = list[tuple[datetime, float]]
