"""Names that patients.formats had in release 0.2.0."""

from collections.abc import Sequence

from patients.measures import TABLE, Values, may_be_urgent
from patients.refusals import RowError

POSSIBLE = {name: measure.possible for name, measure in TABLE.items()}
UNITS = {name: measure.unit for name, measure in TABLE.items()}


def despite(faults: Sequence[RowError], values: Values) -> str:
    """Return the faults as text if a value may be urgent. Otherwise raise the first."""
    if faults and not may_be_urgent(values):
        raise faults[0]
    return "; ".join(map(str, faults))
