"""This module parses dates and times from text.

The order of day and month is never guessed: a DateOrderSurvey looks for proof in the whole file,
and refuses the file if there is none.

To "fold" a text is to make it lower case, without accents. The patterns here match folded text,
except for ISO_TIME.
"""

import re
from collections.abc import Callable
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from typing import Literal
from unicodedata import east_asian_width

from patients.formats.headers import entry_of
from patients.formats.rows import FileRefusedError
from patients.formats.text import fold
from patients.formats.times.calendar_words import months, weekdays
from patients.formats.times.clocks import parse_clock, parse_zone
from patients.refusals import RowError, quoted

DateOrder = Literal["dmy", "mdy", "ymd"]

# Noon stays on its date under any likely confusion of zones.
TIME_OF_A_BARE_DATE = time(12)
ISO_TIME = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,6})?(?:Z|[+-]\d\d:[0-5]\d)?"

_ISO = re.compile(ISO_TIME, re.ASCII)
_WORD = r"[a-zł]{2,12}"
_WEEKDAY = rf"(?:(?P<weekday>{_WORD})(?:-feira)?\.?,? )??"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|er|o)?"
_GAP = r"(?:\.? del? |[-/., ]{0,3})"
_YEAR = r"(?P<year>\d{4}|\d\d(?![:.]\d))"
# The forms of a date, in order: 2026-03-04, 04/03/2026, 20260304, 4 March 2026, March 4 2026 and
# 2026 March 4. Only the second has the groups `first` and `second`, whose order is unknown.
_DATES = [
    re.compile(rf"{_WEEKDAY}{pattern}(?!\d)(?P<rest>.*)", re.ASCII)
    for pattern in (
        r"(?P<year>\d{4}) ?[-/.年년] ?(?P<month>\d\d?) ?[-/.月월] ?(?P<day>\d\d?)(?: ?[日일])?",
        rf"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)(?P=mark) ?{_YEAR}",
        r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)",
        rf"{_DAY}{_GAP}(?P<month>{_WORD}|(?<!\d)\d\d?月){_GAP}{_YEAR}",
        rf"(?P<month>{_WORD}|\d\d?月){_GAP}{_DAY}[-/., ]{{1,3}}{_YEAR}",
        rf"(?P<year>\d{{4}}){_GAP}(?P<month>{_WORD}){_GAP}{_DAY}",
    )
]
_BEFORE_THE_CLOCK = re.compile(
    r"[.,]? ?(?:\(\w+\)|星期.|.曜日)?[ ,_@]*(?:t(?=\d)|- |(?:at|um|om|a las?|as?|alle|ore) )?"
)
# As C, Java and JavaScript print a time: Wed Mar 04 08:30:00 UTC 2026.
_YEAR_AFTER_THE_CLOCK = re.compile(r"(\w{3} \w{3} \d\d?) (\d\d:.*) (\d{4})")
# As Wellue's oximeters write it: 11:59:56PM Feb 11, 2026.
_CLOCK_BEFORE_THE_DATE = re.compile(
    r"^(\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]\.?m\b\.?)?),? (?:on |- )?(.+)", re.ASCII
)
_COMPACT = re.compile(r"((?:19|20)\d{6})(\d{4}|\d{6}(?: ?[+-]\d{4})?)", re.ASCII)
_WITHOUT_A_YEAR = re.compile(
    r"(?:\d\d?[-/.]\d\d?\.?|\d\d?月 ?\d\d?日"
    rf"|\d\d?[-. ]{{0,2}}(?P<after>{_WORD})\.?|(?P<before>{_WORD})[-. ]{{0,2}}\d\d?)(?:[ ,(].*)?"
)
_NO_CLOCK = re.compile(r"^(?:n/?a|null|none|nan)$")
_CLOCK_ALONE = re.compile(r"\d\d?:\d\d")
_NUMBER = re.compile(r"(\d+)(?:[.,]\d+)?", re.ASCII)
# The ticks in a second of a Unix time, by its number of digits: from seconds to nanoseconds.
_UNIX_TICKS_BY_DIGITS = {9: 1, 10: 1, 12: 10**3, 13: 10**3, 16: 10**6, 19: 10**9}
_SPREADSHEET_EPOCH = datetime.fromisoformat("1899-12-30")
_PATTERN_IN_A_HEADER = re.compile(r"\b(?:(?P<day_first>(dd|tt|jj|gg)[-/.]mm)|mm[-/.]dd)[-/.][yja]")
_YEAR_FIRST_IN_A_HEADER = re.compile(r"\byy[-/.]mm[-/.]dd")
_LONGEST = 100
_ASK_FOR_THE_ORDER = "give --date-order dmy or --date-order mdy"


def parse_time(
    text: str, order: DateOrder | None = None, *, clock: str = "", zone: str = ""
) -> datetime:
    """Return the moment in `text`, or raise RowError. It is naive if nothing gives an offset.

    `clock` and `zone` are the cells of columns that give these apart from the date.
    """
    whole = " ".join(filter(None, (text.strip(), clock.strip(), zone.strip())))
    if not (text.strip() or clock.strip()):
        raise RowError("measured_at is empty")
    try:
        if _ISO.fullmatch(whole):
            return datetime.fromisoformat(whole)
        if len(whole) > _LONGEST:
            raise ValueError("it is too long")
        moment = _parse(fold(text), _NO_CLOCK.sub("", fold(clock)).strip("-"), order)
        return moment if moment.tzinfo else moment.replace(tzinfo=parse_zone(fold(zone).strip()))
    except (ValueError, OverflowError) as error:
        raise RowError(f"measured_at {quoted(whole)} is not a date and time: {error}") from None


def has_a_date(text: str) -> bool:
    return len(text) <= _LONGEST and _match_date(fold(text)) is not None


def is_a_date_alone(text: str) -> bool:
    """Return whether the text is a date with no time, or with midnight as a spreadsheet adds it."""
    match = _match_date(fold(text)) if len(text) <= _LONGEST else None
    return bool(match and match["rest"].strip(" :") in ("", "00:00:00"))


def gives_no_time(text: str) -> bool:
    """Return whether the text is a date alone, or a spreadsheet's number for one."""
    return is_a_date_alone(text) or (text.strip().isdecimal() and len(text.strip()) == 5)


def hour_of_day_part(text: str) -> str | None:
    """Return the time of day that is taken for a word such as "morning", or None."""
    return entry_of(text, section="day_parts") if text.strip()[:1].isalpha() else None


class DateOrderSurvey:
    """A DateOrderSurvey is shown every date of a file, and then says if day or month is first."""

    def __init__(self) -> None:
        self._year_may_lead = self._header_leads_with_year = False
        # For each order, the first line that proves it.
        self._proof: dict[DateOrder, int] = {}
        # These quote the first date that leaves the day or the year in doubt, or that has dots.
        self._doubt = ""
        self._year_doubt = ""
        self._is_year_settled = False
        self._dotted = ""
        self.is_needed = False

    def see_header(self, line: int, header: str) -> None:
        """Take in a header, which may give the order as in "Date (DD/MM/YYYY)"."""
        # Where Chinese, Japanese or Korean is written, 26/03/04 is in 2026.
        self._year_may_lead |= any(east_asian_width(each) == "W" for each in header)
        pattern = _PATTERN_IN_A_HEADER.search(fold(header))
        if pattern:
            self._proof.setdefault("dmy" if pattern["day_first"] else "mdy", line)
            self._is_year_settled = True
        elif _YEAR_FIRST_IN_A_HEADER.search(fold(header)):
            self._header_leads_with_year = True

    def see(self, line: int, text: str) -> None:
        """Take in one cell, and note whether it proves an order or leaves it in doubt."""
        match = _match_date(fold(text[:_LONGEST]))
        if not match or "first" not in match.re.groupindex:
            return
        self.is_needed = True
        first, second = int(match["first"]), int(match["second"])
        is_short = len(match["year"]) == 2
        if is_short and self._header_leads_with_year:
            self._proof.setdefault("ymd", line)
            return
        # A date like 04-03-26 could also have its year first. One that cannot settles the matter.
        if not is_short or not 1 <= int(match["year"]) <= 31 or second > 12:
            self._is_year_settled = True
        elif match["mark"] == "-" and len(match["first"]) == 2 and match["first"] != match["year"]:
            self._year_doubt = self._year_doubt or f"line {line}: {quoted(text)}"
        if self._year_may_lead and is_short:
            raise FileRefusedError(
                f"line {line}: {quoted(text)} could have the year first or last; "
                "give --date-order ymd, dmy or mdy"
            )
        if 1 <= second <= 12 < first <= 31:
            self._proof.setdefault("dmy", line)
        elif 1 <= first <= 12 < second <= 31:
            self._proof.setdefault("mdy", line)
        elif first != second and max(first, second) <= 12:
            if match["mark"] == ".":
                self._dotted = self._dotted or f"line {line}: {quoted(text)}"
            else:
                self._doubt = self._doubt or f"line {line}: {quoted(text)}"

    def decide(self, *, is_day_first_country: Callable[[], bool]) -> tuple[DateOrder | None, str]:
        """Return the order and the grounds for it, or raise FileRefusedError if it is in doubt.

        Dates with dots have the day first, unless the file may be from a country like the United
        States.
        """
        if self._year_doubt and not self._is_year_settled:
            raise FileRefusedError(
                f"{self._year_doubt} could have the year first or last; "
                "give --date-order ymd, dmy or mdy"
            )
        if "ymd" in self._proof:
            return "ymd", "ymd, as the header says"
        if len(self._proof) > 1:
            raise FileRefusedError(
                f"line {self._proof['dmy']} has the day first and line {self._proof['mdy']} "
                f"the month; {_ASK_FOR_THE_ORDER}"
            )
        for order, line in self._proof.items():
            return order, f"{order}, as line {line} shows"
        if self._dotted and not self._doubt and is_day_first_country():
            return "dmy", "dmy, as dates with dots are written where this file is from"
        doubt = self._doubt or self._dotted
        if doubt:
            raise FileRefusedError(
                f"{doubt} could have the day or month first; {_ASK_FOR_THE_ORDER}"
            )
        if self.is_needed:
            return "dmy", "dmy, as the dates read the same either way"
        return None, "plain from each date"


def _parse(text: str, clock: str, order: DateOrder | None) -> datetime:
    """Return the moment from a folded date cell and time cell. Either may hold both."""
    # A column headed "Time" may hold the date as well.
    if not text:
        text, clock = clock, ""
        if _CLOCK_ALONE.match(text) and not _match_date(text):
            raise ValueError("it has no date, and none above it can be relied on")
    elif _match_date(clock) or (clock.isdigit() and len(clock) > 8):
        dated, stamped = _parse(text, "", order), _parse(clock, "", order)
        # A spreadsheet dates a bare time to the first day of its calendar, so use only the time.
        if stamped.year <= 1970:
            return datetime.combine(dated, stamped.timetz())
        days_apart = abs(stamped.date() - dated.date()).days
        # Use the time stamp if it is of the same day or, when it has a zone, at most a day off.
        # Otherwise it tells when the row was typed, and the date is used.
        return stamped if days_apart <= bool(stamped.tzinfo) else dated
    text = _YEAR_AFTER_THE_CLOCK.sub(r"\1 \3 \2", text)
    compact = _COMPACT.fullmatch(text)
    if compact:
        text = " ".join(compact.groups())
    match = _match_date(text)
    if match:
        day = _date(match, order)
        own_clock = _BEFORE_THE_CLOCK.sub("", match["rest"], count=1)
        hour = hour_of_day_part(clock or own_clock)
        if hour:
            has_own = clock and own_clock not in ("", "00:00:00")
            is_am_or_pm = clock.replace(".", "") in ("am", "pm") and own_clock[-1:].isdigit()
            if not has_own:
                clock = hour
            elif is_am_or_pm:
                clock = f"{own_clock} {clock}"
            else:
                clock = own_clock
        clock = clock or own_clock
        if "first" in match.re.groupindex:
            # After a date in ISO order, a dash would begin an offset.
            clock = clock.removeprefix("-")
        if clock in ("24:00", "24:00:00"):
            return datetime.combine(day + timedelta(1), time())
        return datetime.combine(day, parse_clock(clock) if clock else TIME_OF_A_BARE_DATE)
    if _lacks_a_year(text):
        raise ValueError("the year is missing")
    moment = _from_number(text)
    if clock and not moment.tzinfo:
        clock = hour_of_day_part(clock) or clock
        return datetime.combine(moment, parse_clock(clock))
    return moment


@lru_cache(maxsize=4096)
def _match_date(text: str) -> re.Match[str] | None:
    """Return the date's parts, with what follows the date as `rest`, or None if there is none."""
    text = _CLOCK_BEFORE_THE_DATE.sub(r"\2 \1", text)
    for pattern in _DATES:
        match = pattern.fullmatch(text)
        if match and (not match["weekday"] or match["weekday"] in weekdays()):
            return match
    return None


def _date(match: re.Match[str], order: DateOrder | None) -> date:
    """Return the date that a match of `_DATES` stands for."""
    year = match["year"]
    if "first" not in match.re.groupindex:
        month, day = match["month"].removesuffix("月"), match["day"]
    elif order == "ymd" and len(year) == 2:
        year, month, day = match["first"], match["second"], year
    elif order in ("dmy", "mdy"):
        day, month = (
            match.group("first", "second") if order == "dmy" else match.group("second", "first")
        )
    else:
        raise ValueError(f"write it as in 2026-03-04T08:30:00+01:00, or {_ASK_FOR_THE_ORDER}")
    if not month.isdigit() and month not in months():
        raise ValueError(f"no month is called {month!r}")
    century = 0
    if len(year) != 4:
        # As in POSIX, the years 69 to 99 are in the 1900s.
        century = 1900 if int(year) >= 69 else 2000
    return date(century + int(year), int(month) if month.isdigit() else months()[month], int(day))


def _lacks_a_year(text: str) -> bool:
    match = _WITHOUT_A_YEAR.fullmatch(text)
    if not match:
        return False
    name = match["after"] or match["before"]
    return not name or name in months()


def _from_number(text: str) -> datetime:
    """Return the moment that a number means, as Unix time or as a spreadsheet's count of days."""
    number = _NUMBER.fullmatch(text)
    if number:
        digits, value = len(number[1]), float(text.replace(",", "."))
        ticks = _UNIX_TICKS_BY_DIGITS.get(digits)
        if ticks:
            return datetime.fromtimestamp(value / ticks, UTC)
        if digits == 5:
            moment = _SPREADSHEET_EPOCH + timedelta(seconds=round(value * 86400))
            return datetime.combine(moment, TIME_OF_A_BARE_DATE) if value.is_integer() else moment
    raise ValueError("write it as in 2026-03-04T08:30:00+01:00")
