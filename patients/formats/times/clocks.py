"""This module parses times of day and time zones.

The text must have been through `text.fold`, which makes it lower case and removes accents.
"""

import re
from datetime import UTC, time, timedelta, timezone, tzinfo
from functools import cache, lru_cache
from zoneinfo import ZoneInfo, available_timezones

_MORNING = ("am", "午前", "上午", "早上", "凌晨", "오전", "vorm")
_AFTERNOON = ("pm", "午後", "下午", "晚上", "中午", "오후", "nachm")
# The half of the day: AM or PM, in any of these languages.
_HALF = rf"[ap]\.? ?m\b\.?|(?:{'|'.join(_MORNING[1:] + _AFTERNOON[1:])})\.?"
_CLOCK = re.compile(
    rf"(?P<before>{_HALF})? ?(?P<hour>\d{{1,2}})"
    r"(?: ?[:.hu時时点] ?(?:(?P<minute>\d\d|\d(?=[分:]))"
    r"(?:[:.分](?:(?P<second>\d\d?)(?:[.,](?P<fraction>\d+))?秒?)?)?)?)?"
    rf" ?(?P<after>{_HALF})? ?(?:uhr|uur|hrs?|h)?(?P<zone>.*)",
    re.ASCII,
)
# A time with no colons, such as 0830 or 083015.
_COMPACT = re.compile(r"^(\d{1,2})(\d\d)(\d\d)?(?![\d:])", re.ASCII)
# A time as a spreadsheet keeps it, where 0.500 is noon.
_DAY_FRACTION = re.compile(r"0[.,]\d{3,}", re.ASCII)
_OFFSET = re.compile(
    r"(?:utc ?|gmt ?|(?!-\d:))([+-])(\d\d?)(?::?([0-5]\d))?(?::00)?(?: ?[\[(a-z].*)?", re.ASCII
)
# Hours east of Greenwich. Names with two meanings, such as CST, IST and BST, are left out.
_ZONE_NAMES = {
    **{"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3},
    **{"jst": 9, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}


@lru_cache(maxsize=4096)
def parse_clock(text: str) -> time:
    """Return the time of day in a text like "8:30 pm" or "083015+01:00", or raise ValueError."""
    if _DAY_FRACTION.fullmatch(text):
        seconds = min(round(float(text.replace(",", ".")) * 86400), 86399)
        return time(seconds // 3600, seconds // 60 % 60, seconds % 60)
    clock = _CLOCK.fullmatch(_COMPACT.sub(lambda at: ":".join(filter(None, at.groups())), text))
    # A lone "8" could be 08:00, 20:00, or 00:08 without its zeros.
    if not clock or (text.isdigit() and len(text) < 3 and int(text)):
        raise ValueError("write the time as in 08:30, 08:30:15+01:00 or 8:30 AM")
    hour = int(clock["hour"])
    half = clock["before"] or clock["after"]
    if half:
        afternoon = re.sub("[. ]", "", half) in _AFTERNOON
        if hour > 12 and not afternoon:
            raise ValueError(f"hour {hour} is not in the morning")
        hour = hour if hour > 12 else hour % 12 + 12 * afternoon
    microsecond = int((clock["fraction"] or "")[:6].ljust(6, "0"))
    minute, second = int(clock["minute"] or 0), int(clock["second"] or 0)
    return time(hour, minute, second, microsecond, parse_zone(clock["zone"]))


def parse_zone(text: str) -> tzinfo | None:
    """Return the zone in a text like "cet", "+01:00" or "europe/paris", or None if it is empty."""
    name = text.strip(" ()[]")
    if not name:
        return None
    if name in _ZONE_NAMES:
        return timezone(timedelta(hours=_ZONE_NAMES[name])) if _ZONE_NAMES[name] else UTC
    offset = _OFFSET.fullmatch(name)
    if offset and int(offset[2]) < 24:
        east = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-east if offset[1] == "-" else east)
    if "/" in name and name in _places():
        return ZoneInfo(_places()[name])
    raise ValueError("write the time as in 08:30, and any zone as in +01:00 or Europe/Paris")


@cache
def _places() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}
