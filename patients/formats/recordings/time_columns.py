"""This module chooses which column of a recording gives the time, and how it is to be read.

A unit is never guessed: in doubt the file is refused, with the --column option that settles it.

A column's "place" is its index. Its "role" is "seconds" (elapsed time, in any unit), "date" or
"time". Choices are made from the table's first rows, which `top_cells` and `top_numbers` give.
"""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from patients.formats.recordings.features import Floats, is_body_heat
from patients.formats.recordings.names import (
    INTERVAL,
    TIME_ROLES,
    beat_name,
    feature_name,
    is_bookkeeping,
    role_of,
    stated_seconds,
)
from patients.formats.recordings.signals import ms_in_one
from patients.formats.recordings.table import SampleTable
from patients.formats.recordings.timing import HOUR, Clock, Elapsed, Timing, stamps
from patients.formats.rows import FileRefusedError, Refusal
from patients.formats.sheets.opening import has_semicolons
from patients.formats.times.parsing import DateOrder, DateOrderSurvey, gives_no_time, has_a_date
from patients.measures import TEMPERATURE

NO_TIME = "no seconds or measured_at column gives the time"

_CLOCK = re.compile(r"\d+:\d\d")
_TWO_PARTS = re.compile(r"(\d+):\d\d([.,]\d+)?")
# Numbers from here up are taken for Unix times. In seconds, this is September 2001.
_UNIX_TIME = 1e9
# The years 1982 to 2119, as a spreadsheet counts days.
_SPREADSHEET_DAYS = (30_000, 80_000)
_UNITS = {0.001: "milliseconds", 1: "seconds", 60: "minutes", HOUR: "hours"}


def choose_timing(table: SampleTable, order: DateOrder | None) -> Timing:
    """Return how the table's times are read, or raise FileRefusedError."""
    if table.step_seconds:
        about = f"a sample every {table.step_seconds:g} s"
        return Timing(about=about, step_seconds=table.step_seconds)
    roles = _by_headers(table) or _by_contents(table)
    if not roles:
        return _without_a_time_column(table)
    role = next(role for role in TIME_ROLES if role in roles)
    place = roles[role]
    cells, numbers = table.top_cells(place), table.top_numbers(place)
    if _mostly([bool(_CLOCK.match(cell)) and not has_a_date(cell) for cell in cells]):
        return _clock(table, place)
    is_numeric = 2 * len(numbers) > len(cells)
    is_compact_date = role == "date" and _mostly(list(map(has_a_date, cells)))
    if is_compact_date or (is_numeric and _are_instants(numbers, table.names[place])):
        return _stamps(table, {"date": place} if role == "seconds" else roles, order)
    if role == "seconds" or is_numeric:
        return _elapsed(table, place, numbers)
    return _stamps(table, roles, order)


def holds_only_beat_times(table: SampleTable, timing: Timing) -> bool:
    """Return whether the table's only numbers are times that advance as heartbeats do."""
    if not isinstance(timing, Elapsed):
        return False
    for place, name in enumerate(table.names):
        is_a_value = place not in timing.places and not (role_of(name) or is_bookkeeping(name))
        if is_a_value and len(table.top_numbers(place)):
            return False
    steps_ms = np.diff(table.top_numbers(timing.places[0])) * timing.seconds_in_one * 1000
    # A logger's clock ticks evenly, and a heart does not.
    is_uneven = len(np.unique(steps_ms.round())) > 2
    return is_uneven and ms_in_one(steps_ms) == 1


def _by_headers(table: SampleTable) -> dict[str, int]:
    """Return the place of each column of times, by role, going by the headers.

    A column that --column names, or that has values, is preferred.
    """
    roles = {role: at for role, at in table.roles().items() if role in TIME_ROLES}
    if table.named & set(roles.values()) and roles.get("seconds") not in table.named:
        roles.pop("seconds", None)
    roles = {role: at for role, at in roles.items() if table.top_cells(at)} or roles
    days = table.top_cells(roles["date"]) if "date" in roles and "time" in roles else []
    if _all([len(day) < 4 for day in days]):
        # Cells this short are no dates: the column numbers the days of a trial.
        del roles["date"]
    return roles


def _are_instants(numbers: Floats, header: str) -> bool:
    """Return whether the numbers are Unix times or a spreadsheet's days.

    Seconds since midnight could pass for days, so the header must allow it.
    """
    if np.median(numbers) >= _UNIX_TIME:
        return True
    is_in_range = _SPREADSHEET_DAYS[0] < numbers.min() and numbers.max() < _SPREADSHEET_DAYS[1]
    may_be_days = role_of(header) == "date" or (role_of(header) == "time" and np.ptp(numbers) < 1)
    return bool(is_in_range and may_be_days and not stated_seconds(header))


def _by_contents(table: SampleTable) -> dict[str, int]:
    """Return the places of dates and clock times that stand under unknown headers, or none."""
    roles: dict[str, int] = {}
    for place, name in enumerate(table.names):
        cells = [] if place in table.named or role_of(name) else table.top_cells(place)
        if _mostly([not cell.isdigit() and has_a_date(cell) for cell in cells]):
            roles.setdefault("date", place)
        elif _mostly([bool(_CLOCK.match(cell)) for cell in cells]):
            roles.setdefault("time", place)
    return roles


def _stamps(table: SampleTable, roles: Mapping[str, int], order: DateOrder | None) -> Timing:
    """Return the timing for dates and times, with the order of day and month settled."""
    timing = stamps(table.names, roles, order)
    first = timing.places[0]
    if len(timing.places) == 1 and _all(list(map(gives_no_time, table.top_cells(first)))):
        clock = _by_contents(table).get("time")
        if clock is None:
            raise FileRefusedError(
                f"{table.label(first)} holds dates with no time of day; name the column that has "
                "the time, as in --column time=HEADER or --column minutes=HEADER"
            )
        timing.places += (clock,)
    if not order:
        survey = DateOrderSurvey()
        survey.see_header(table.after_line, table.written[first])
        for record in table.records():
            if not isinstance(record, Refusal) and first < len(record[1]):
                survey.see(record[0], record[1][first].strip())
        timing.order, _ = survey.decide(is_day_first_country=lambda: has_semicolons(table.sheet))
    return timing


def _clock(table: SampleTable, place: int) -> Timing:
    """Return the timing for cells like 12:30: hours and minutes, or minutes and seconds."""
    name = feature_name(table.names[place])
    unit = stated_seconds(table.names[place])
    # A Finometer heads its clock times "Time (s)".
    is_stopwatch = "elapsed" in name or (role_of(name) == "seconds" and name != "time_s")
    timing = Clock((place,), "clock times with no date", may_be_time_of_day=not is_stopwatch)
    parts = [_TWO_PARTS.fullmatch(cell) for cell in table.top_cells(place)]
    pairs = list(filter(None, parts))
    if 2 * len(pairs) <= len(parts) or unit == HOUR or re.search("(^|_)hh?_mm?($|_)", name):
        return timing
    timing.lacks_hours = bool(
        unit or name.endswith("mm_ss") or any(each[2] or int(each[1]) > 24 for each in pairs)
    )
    is_doubtful = is_stopwatch or (int(pairs[0][1]) == 0 and place not in table.named)
    if is_doubtful and not timing.lacks_hours:
        raise FileRefusedError(
            f"{table.label(place)} could count hours and minutes, or minutes and seconds; give "
            f"{table.option('hours', place)} or {table.option('minutes', place)}"
        )
    return timing


def _elapsed(table: SampleTable, place: int, numbers: Floats) -> Timing:
    """Return the timing for a column of numbers that count from the start."""
    name = table.names[place]
    unit = stated_seconds(name) or _unit_by_intervals(table, numbers)
    if not (unit or role_of(name) == "seconds"):
        raise FileRefusedError(
            f"{table.label(place)} holds numbers with no unit; give "
            f"{table.option('seconds', place)} or {table.option('minutes', place)}"
        )
    return Elapsed((place,), f"elapsed {_UNITS[unit or 1]}", seconds_in_one=unit or 1)


def _unit_by_intervals(table: SampleTable, times: Floats) -> float | None:
    """Return the unit in which the times advance by the beats' own intervals, or None."""
    intervals = _intervals_ms(table)
    if len(times) > 1 and len(intervals):
        for unit in _UNITS:
            if 0.8 < np.median(np.diff(times)) * unit * 1000 / np.median(intervals) < 1.25:
                return unit
    return None


def _intervals_ms(table: SampleTable) -> Floats:
    """Return the table's first beat intervals, or none if it has no such column."""
    for place, name in enumerate(table.names):
        if (beat_name(name) or [""])[0] == INTERVAL:
            numbers = table.top_numbers(place)
            size = ms_in_one(numbers)
            if size and (len(numbers) > 1 or size == 1):
                return numbers[numbers > 0] * size
    return np.empty(0)


def _without_a_time_column(table: SampleTable) -> Timing:
    """Return the timing in which the intervals are summed, or refuse the file with advice."""
    unnamed = [
        place
        for place, name in enumerate(table.names)
        if place not in table.named and not (is_bookkeeping(name) or beat_name(name))
    ]
    rising = [place for place in unnamed if _could_be_times(table, table.top_numbers(place))]
    counts = [place for place in rising if (np.diff(table.top_numbers(place)) == 1).all()]
    has_intervals = bool(len(_intervals_ms(table)))
    # Sum the intervals if every rising column merely counts the rows.
    if has_intervals and rising == counts:
        return Timing()
    options = [table.option("seconds", place) for place in rising[:1]]
    for place in (each for each in unnamed if not (each in rising[:1] or table.names[each])):
        numbers = table.top_numbers(place)
        if is_body_heat(numbers) and (numbers % 1).any():
            options.append(table.option(TEMPERATURE, place))
        elif ms_in_one(numbers) and not has_intervals:
            options.append(table.option(INTERVAL if ms_in_one(numbers) == 1 else "rr_s", place))
            has_intervals = True
    if not (rising or has_intervals):
        options = ["--column seconds=HEADER, where #1 stands for the first column"]
    raise FileRefusedError(f"{NO_TIME}; say what the columns hold, as in {' '.join(options)}")


def _could_be_times(table: SampleTable, numbers: Floats) -> bool:
    """Return whether the numbers keep rising as times do.

    A few other values may rise too, but not so far, nor by the beats' intervals.
    """
    if len(numbers) < 2 or not (np.diff(numbers) > 0).all():
        return False
    return (
        len(numbers) > 20
        or numbers[-1] > 1.5 * numbers[0]
        or bool(_unit_by_intervals(table, numbers))
    )


def _mostly(answers: Sequence[bool]) -> bool:
    return 2 * sum(answers) > len(answers)


def _all(answers: Sequence[bool]) -> bool:
    """Return whether there are at least two answers, and all are true."""
    return len(answers) > 1 and all(answers)
