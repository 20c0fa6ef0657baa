"""This module knows the units that files use, and the size of each in the unit that is stored."""

import re

from patients.formats.text import fold
from patients.measures import MEASURES, TABLE, WEIGHT

# For each role, the size of each of its units. A role is what a column holds: a measure, or
# "pressure" for both halves, as in 134/86.
SIZES = {name: measure.spellings for name, measure in TABLE.items()}
SIZES["pressure"] = SIZES["systolic"]
PRESSURE_ROLES = frozenset({"systolic", "diastolic", "pressure"})
# The measures other than blood pressure.
SIDE_MEASURES = tuple(name for name in MEASURES if name not in PRESSURE_ROLES)
# Stands for the unit of a column that holds 134/86/70.
WITH_PULSE = "mmHg, with the pulse"


def unit_name(text: str) -> str:
    """Return one spelling for "mm[Hg]", "mm Hg" and "mmHg". That of "%" is "percent"."""
    return re.sub(r"[\W_]", "", fold(text).replace("%", "percent"))


def spoken_name(role: str) -> str:
    """Return a role's name without its unit, for messages."""
    return "weight" if role == WEIGHT else role


def is_unit(text: str) -> bool:
    name = unit_name(text)
    return any(name in sizes for sizes in SIZES.values())
