"""Handle times as whole microseconds since 1970, so that NumPy can work on many at once.

A "clock" time is what a clock on the wall showed, with no offset. An "instant" is the same count in
UTC. Names that end in `_us` are in microseconds.
"""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from patients.arrays import Integers, Mask

_Localise = Callable[[int, ZoneInfo], datetime]

MICROSECOND = timedelta(microseconds=1)
# This stands in an array of offsets for a time that came without one.
NO_OFFSET = 2**62

_EPOCH = datetime.fromisoformat("1970-01-01")
DAY_US = timedelta(days=1) // MICROSECOND
# The calendar's first and last days overflow when moved between zones.
_SAFE_US = np.array(["0002-01-01", "9998-01-01"], "datetime64[us]").astype(np.int64)


def clock_time(microseconds: int | np.int64) -> datetime:
    """Return a count of microseconds as a datetime with no offset."""
    return _EPOCH + int(microseconds) * MICROSECOND


def split_moment(moment: datetime) -> tuple[int, int]:
    """Return what the moment's clock showed and its offset from UTC, both in microseconds.

    The offset of a naive datetime is NO_OFFSET.
    """
    offset = moment.utcoffset()
    clock = (moment.replace(tzinfo=None) - _EPOCH) // MICROSECOND
    return clock, NO_OFFSET if offset is None else offset // MICROSECOND


def instant_us(moment: datetime) -> int:
    """Return an aware datetime as microseconds since 1970 in UTC."""
    clock, offset = split_moment(moment)
    return clock - offset


def utc_time(microseconds: int | np.int64) -> datetime:
    """Return an instant as a datetime in UTC."""
    return clock_time(microseconds).replace(tzinfo=UTC)


def clock_offsets(clock_us: Integers, zone: ZoneInfo) -> tuple[Integers, Mask]:
    """Return the zone's UTC offset for each clock time, and whether the time is ambiguous.

    A time is ambiguous if a clock change skips or repeats it. It then takes the offset from before
    the change.
    """
    before, after = (_offsets(clock_us, zone, ask) for ask in (_before_a_change, _after_a_change))
    return before, before != after


def local_days(instants_us: Integers, zone: ZoneInfo) -> Integers:
    """Return each instant's date on the zone's calendar, as days since 1970."""
    return (instants_us + _offsets(instants_us, zone, _at_an_instant)) // DAY_US


def distinct_days(times_us: Integers) -> tuple[Integers, Integers]:
    """Return the distinct days since 1970, and the index of each time's day among them.

    This is `np.unique` with `return_inverse`, but by counting, which is faster than sorting.
    """
    days = times_us // DAY_US
    first = days.min(initial=0)
    occurs = np.bincount(days - first) > 0
    return np.flatnonzero(occurs) + first, (np.cumsum(occurs) - 1).take(days - first)


def _before_a_change(clock_us: int, zone: ZoneInfo) -> datetime:
    return clock_time(clock_us).replace(tzinfo=zone)


def _after_a_change(clock_us: int, zone: ZoneInfo) -> datetime:
    return clock_time(clock_us).replace(tzinfo=zone, fold=1)


def _at_an_instant(instant: int, zone: ZoneInfo) -> datetime:
    return utc_time(instant).astimezone(zone)


def _offsets(times_us: Integers, zone: ZoneInfo, localise: _Localise) -> Integers:
    """Return the zone's offset for each time.

    Asking the zone is slow. So it is asked only at the midnights around each day, and for each time
    only on a day when those two answers differ.
    """

    def ask(times: Integers) -> Integers:
        return np.array([_offset(at, zone, localise) for at in times.tolist()], np.int64)

    times_us = times_us.clip(*_SAFE_US)
    days, places = distinct_days(times_us)
    at_start, at_end = ask(days * DAY_US), ask((days + 1) * DAY_US)
    offsets, changing = at_start[places], (at_start != at_end)[places]
    offsets[changing] = ask(times_us[changing])
    return offsets


@lru_cache(maxsize=2**14)
def _offset(time_us: int, zone: ZoneInfo, localise: _Localise) -> int:
    return (localise(time_us, zone).utcoffset() or timedelta()) // MICROSECOND
