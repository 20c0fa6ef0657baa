"""This module checks the names of time zones, and corrects their spelling."""

from functools import cache
from zoneinfo import available_timezones

from django.core.exceptions import ValidationError

from patients.refusals import quoted


def validate_time_zone(name: str) -> None:
    if name not in _zone_names():
        raise ValidationError(f"{quoted(name)} is not a time zone; write it as in Europe/London.")


def spelt_zone(text: str) -> str:
    """Return the zone's own spelling of a name such as "america/new york", or else the text."""
    return _zones_in_lower_case().get(text.lower().replace(" ", "_"), text)


@cache
def _zones_in_lower_case() -> dict[str, str]:
    return {name.lower(): name for name in _zone_names()}


@cache
def _zone_names() -> set[str]:
    # "localtime" would mean something else on each machine.
    return available_timezones() - {"localtime"}
