"""This module gives the names of months and weekdays, from the Unicode locale data in Babel."""

from collections import defaultdict
from functools import cache

from patients.formats.text import fold

_LOCALES = ("en", "en_GB", "de", "de_AT", "es", "fr", "nl", "it", "pt", "da", "sv", "nb", "pl")
# In use, but not in the locale data.
_OTHER_MONTHS = {"mrz": 3, "maerz": 3, "janv": 1, "fev": 2, "juil": 7, "setiembre": 9}


@cache
def months() -> dict[str, int]:
    """Return each month's number by name, except for a name that can mean two months."""
    numbers = defaultdict(set)
    for name, number in (*_names("months"), *_OTHER_MONTHS.items()):
        numbers[name].add(number)
    return {name: min(found) for name, found in numbers.items() if len(found) == 1}


@cache
def weekdays() -> frozenset[str]:
    return frozenset(part for name, _ in _names("days") for part in name.split("-"))


def _names(kind: str) -> list[tuple[str, int]]:
    from babel import Locale

    return [
        (fold(name).rstrip("."), number)
        for locale in map(Locale.parse, _LOCALES)
        for context in ("format", "stand-alone")
        for width in ("wide", "abbreviated")
        for number, name in getattr(locale, kind)[context][width].items()
    ]
