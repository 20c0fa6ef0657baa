"""This module works out when each sample was taken. It has a class for each way of giving times.

Those are elapsed time (Elapsed), a time of day (Clock), a date and time (Stamps), and no time at
all (Timing itself).

Rows' times are arrays shaped (rows, 2): the time and its UTC offset, both in seconds. For Stamps
the time is the local time since 1970, and the offset is NaN if the file gives none. `places` are
the indexes of the columns that hold the time.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from patients.formats.headers import meaning_of
from patients.formats.recordings.features import Floats
from patients.formats.rows import FileRefusedError
from patients.formats.text import fold
from patients.formats.times.clocks import parse_clock
from patients.formats.times.parsing import DateOrder, parse_time
from patients.instants import NO_OFFSET, clock_offsets, clock_time, split_moment
from patients.refusals import RowError, quoted

HOUR, DAY = 3600, 86400
# The cells of a chunk of rows, column by column.
Columns = Sequence[Sequence[Any]]
ZoneAt = Callable[[datetime], ZoneInfo] | None

_COLONS = re.compile(r"(\d{1,4}):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?", re.ASCII)
# No two beats are this close. Times that are belong to one message from the sensor.
_ONE_MESSAGE_SECONDS = 0.1
# A count that begins within these seconds of 0:00:00 is a stopwatch's.
_STOPWATCH_START = 300
_MOSTLY = 0.75


class Placed(NamedTuple):
    """Placed holds one recording's times in seconds, in the order of its rows."""

    seconds: Floats
    start: datetime | None = None
    is_time_of_day: bool = False


@dataclass
class Timing:
    """A Timing reads a time from each row, and then turns those of one recording into seconds.

    This base class is for rows with no time of their own: each follows the last by `step_seconds`,
    or else by its beat interval.
    """

    places: tuple[int, ...] = ()
    about: str = "the sum of the intervals"
    step_seconds: float | None = None
    may_spread: bool = True
    """Whether rows that share a time are successive samples, to be given distinct times."""
    faults: dict[int, str] = field(default_factory=dict)

    def read(self, lines: Sequence[int], columns: Columns) -> Floats:
        """Return two numbers for each row, its time and its offset. An unreadable time is NaN."""
        times = np.full((len(lines), 2), np.nan)
        for at, line in enumerate(lines):
            try:
                times[at] = self._parse([_text(columns[place][at]) for place in self.places])
            except RowError as error:
                if any(columns[place][at] not in ("", None) for place in self.places):
                    self.faults[line] = str(error)
        return times

    def fault(self, line: int) -> str:
        return self.faults.get(line, "the time is empty")

    def place(self, times: Floats, intervals_ms: Floats | None, zone_at: ZoneAt) -> Placed:
        """Return one recording's times, as `read` gave them, in seconds from its start."""
        if self.step_seconds:
            return Placed(np.arange(len(times), dtype=np.float64) * self.step_seconds)
        if intervals_ms is None:
            raise FileRefusedError("no seconds or measured_at column gives the time")
        return Placed(_summed(intervals_ms))

    def _parse(self, cells: list[str]) -> tuple[float, float]:
        return 0, 0


@dataclass
class Elapsed(Timing):
    """Elapsed is for times that are numbers, in some unit, since the start."""

    seconds_in_one: float = 1

    def of_numbers(self, numbers: Floats) -> Floats:
        return np.column_stack([numbers * self.seconds_in_one, np.zeros(len(numbers))])

    def place(self, times: Floats, intervals_ms: Floats | None, zone_at: ZoneAt) -> Placed:
        seconds = times[:, 0]
        if self.may_spread and intervals_ms is not None and not (seconds % 1).any():
            # Whole seconds cannot tell beats apart. A row that is repeated is still one beat.
            share_a_second = (np.diff(seconds) == 0) & (abs(np.diff(intervals_ms)) > 0)
            seconds = _apart(seconds, intervals_ms) if share_a_second.any() else seconds
        return Placed(seconds)


@dataclass
class Clock(Timing):
    """Clock is for cells like 23:59:57, from a stopwatch or from a clock that knows no date."""

    may_be_time_of_day: bool = True
    lacks_hours: bool = False
    """Whether 12:30 is minutes and seconds."""

    def place(self, times: Floats, intervals_ms: Floats | None, zone_at: ZoneAt) -> Placed:
        seconds = times[:, 0]
        # The clock goes back to zero after this many seconds. Where it did, the times are
        # unwrapped.
        turn = HOUR if self.lacks_hours else DAY
        if seconds.max() >= turn:
            return Placed(seconds)
        turns_over = (np.diff(seconds) < -turn / 2).any()
        is_late = self.may_be_time_of_day and seconds.min() >= _STOPWATCH_START
        if turns_over or is_late:
            seconds = np.unwrap(seconds, period=turn)
            seconds -= seconds.min() // turn * turn
        is_time_of_day = bool(turns_over or is_late) and not self.lacks_hours
        return Placed(_apart(seconds, intervals_ms), is_time_of_day=is_time_of_day)

    def _parse(self, cells: list[str]) -> tuple[float, float]:
        found = _COLONS.fullmatch(cells[0])
        if found:
            large, small, seconds = (int(part or 0) for part in found.groups()[:3])
            whole = large * 60 + small
            whole = whole if self.lacks_hours and not found[3] else whole * 60 + seconds
            return whole + float((found[4] or "0").replace(",", ".")), 0
        try:
            clock = parse_clock(fold(cells[0]) if ":" in cells[0] else "")
        except ValueError:
            raise RowError(f"the time {quoted(cells[0])} is not one like 08:30:15") from None
        return clock.hour * HOUR + clock.minute * 60 + clock.second + clock.microsecond / 1e6, 0


@dataclass
class Stamps(Timing):
    """Stamps is for a date and time, in one column or in two."""

    order: DateOrder | None = None
    zone_name: str = ""

    def place(self, times: Floats, intervals_ms: Floats | None, zone_at: ZoneAt) -> Placed:
        clocks, offsets = times.T
        is_naive = np.isnan(offsets[0])
        if is_naive and zone_at:
            offsets = _offsets(clocks, zone_at(clock_time(round(np.median(clocks) * 1e6))))
        elif is_naive:
            offsets = np.zeros(len(clocks))
        origin = (clocks - offsets).min()
        seconds = np.round(clocks - offsets - origin, 6)
        seconds = _apart(seconds, intervals_ms) if self.may_spread else seconds
        start = clock_time(round(origin * 1e6)) + timedelta(seconds=seconds.min())
        is_placed = zone_at or not is_naive
        return Placed(seconds - seconds.min(), start.replace(tzinfo=UTC) if is_placed else start)

    def _parse(self, cells: list[str]) -> tuple[float, float]:
        day, clock = (*cells, "")[:2]
        moment = parse_time(day, self.order, clock=clock, zone=self.zone_name)
        if not 1 < moment.year < 9999:
            raise RowError(f"measured_at has the year {moment.year}; was the clock set?")
        clock_us, offset_us = split_moment(moment)
        return clock_us / 1e6, np.nan if offset_us == NO_OFFSET else offset_us / 1e6


def stamps(names: Sequence[str], roles: Mapping[str, int], order: DateOrder | None) -> Stamps:
    """Return the Stamps for the date and time columns among `roles`."""
    places = tuple(roles[role] for role in ("date", "time") if role in roles)
    meaning = meaning_of(names[places[0]])
    return Stamps(places, "dates and times", order=order, zone_name=meaning.unit if meaning else "")


def _text(cell: object) -> str:
    return "" if cell is None else str(cell).strip()


def _offsets(clocks: Floats, zone: ZoneInfo) -> Floats:
    """Return the zone's offset in seconds for each clock time.

    In the hour that a clock change repeats, the times after the step back are the later ones.
    """
    offsets_us, changing = clock_offsets((clocks * 1e6).astype(np.int64), zone)
    offsets = offsets_us / 1e6
    rows = np.flatnonzero(changing)
    steps_back = np.flatnonzero(np.diff(clocks[rows]) < 0)
    if len(steps_back) == 1:
        later = rows[steps_back[0] + 1 :]
        moment = clock_time(round(clocks[later[0]] * 1e6)).replace(tzinfo=zone, fold=1)
        offsets[later] = split_moment(moment)[1] / 1e6
    return offsets


def _summed(intervals_ms: Floats) -> Floats:
    """Return the beats' times in seconds. A beat whose interval is unknown takes the median one."""
    is_known = intervals_ms > 0
    usual = np.median(intervals_ms[is_known]) if is_known.any() else 1000
    return np.cumsum(np.where(is_known, intervals_ms, usual)) / 1000


def _apart(seconds: Floats, intervals_ms: Floats | None) -> Floats:
    """Spread out the rows that share a time, since a recording holds one sample for each time.

    Beats are dated back by their intervals. Other samples are spaced evenly over their second or
    minute, if at least a quarter of them repeat a time.
    """
    steps = np.diff(seconds)
    if intervals_ms is not None and np.mean(intervals_ms > 0) >= _MOSTLY:
        # A phone stamps the beats of one message as it arrives, so the last is the one on time.
        lasts = np.flatnonzero(np.append(abs(steps) >= _ONE_MESSAGE_SECONDS, True))
        own_last = lasts[np.searchsorted(lasts, np.arange(len(seconds)))]
        summed = _summed(intervals_ms)
        counted_back = seconds[own_last] - (summed[own_last] - summed)
        # Counting back could pass the previous message, so also fit the beats between the two.
        squeezed = np.interp(summed, summed[lasts], seconds[lasts], left=-np.inf)
        return np.maximum(counted_back, squeezed) if (steps >= 0).all() else counted_back
    if 4 * (steps == 0).sum() < len(seconds) or len(seconds) < 4 or (seconds % 1).any():
        return seconds
    # The clock is coarser than the sampling, as when a spreadsheet has dropped the seconds.
    firsts = np.flatnonzero(np.append(True, steps != 0))
    sizes = np.diff(firsts, append=len(seconds))
    shares = (np.arange(len(seconds)) - np.repeat(firsts, sizes)) / np.repeat(sizes, sizes)
    return np.asarray(seconds + shares * (1 if (seconds % 60).any() else 60))
