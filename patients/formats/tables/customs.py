"""This module says what is known about a patient from outside the file.

Their country and last weight help where a file leaves the order of a date or a unit open.
"""

from collections.abc import Callable
from dataclasses import dataclass

# ISO country codes: the United States and its territories, the countries that write the month
# first, and those where people may weigh in pounds.
_UNITED_STATES = {"US", "PR", "GU", "VI", "AS", "MP"}
_MONTH_FIRST = _UNITED_STATES | {"CA", "PH", "BZ", "PA", "FM", "MH"}
_POUNDS = _MONTH_FIRST | {"GT", "HN", "SV", "NI", "DO", "JM", "TT", "BS", "HK"}


@dataclass(frozen=True)
class Background:
    """A Background holds a patient's time zone, which suggests their country, and last weight."""

    time_zone: str = "UTC"
    last_weight_kg: float | None = None

    @property
    def writes_the_day_first(self) -> bool:
        return self._country not in {*_MONTH_FIRST, None}

    @property
    def may_weigh_in_pounds(self) -> bool:
        return self._country in _POUNDS

    @property
    def _country(self) -> str | None:
        from babel.core import get_global

        zone = get_global("zone_aliases").get(self.time_zone, self.time_zone)
        country: str = get_global("zone_territories").get(zone, "")
        # Zones like UTC belong to "001", the world, or to "ZZ", nowhere.
        return country if country.isalpha() and country != "ZZ" else None


# This looks up a Background by the patient's identifier, which may be empty or unknown.
Backgrounds = Callable[[str], Background]


def no_background(patient: str) -> Background:
    return Background()
