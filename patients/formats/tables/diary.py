"""This module fills in the dates of a diary, which writes each only once.

The date stands on a day's first row or on a line of its own, and the rows below give only a time.

In doubt the date is not filled in, and the row is then refused for having none. A column's "place"
is its index.
"""

from patients.formats.headers import vocabulary, words
from patients.formats.tables.columns import Column
from patients.formats.text import fold
from patients.formats.times.clocks import parse_clock
from patients.formats.times.parsing import has_a_date, hour_of_day_part, is_a_date_alone

# Hours. A time before dawn that follows one in the evening may belong to the next day.
_DAWN, _EVENING = 5, 18


class DateCarrier:
    """A DateCarrier is shown a table's records in order, and adds the date to those without."""

    def __init__(self, columns: dict[str, Column]) -> None:
        self._date_place, self._time_place, self._patient_place = (
            columns[role].place if role in columns else None for role in ("date", "time", "patient")
        )
        # The date being carried, and its patient's cell, which is empty if it holds for anyone.
        self._day, self._owner = "", ""
        self._hour: int | None = None
        self._times_have_dates = self._is_newest_first = False
        self.carried = 0

    @property
    def needs_every_row(self) -> bool:
        """Return whether rows must be shown one by one, and cannot be taken in bulk.

        That is so with no date column, where a date on its own line looks like any row.
        """
        return self._date_place is None and (bool(self._day) or not self._times_have_dates)

    def forget(self) -> None:
        """Forget the current date. An unreadable line, for one, may have begun another day."""
        self._day = ""

    def takes_heading(self, cells: list[str]) -> bool:
        """Return whether the line is only a date. If so, that date is used for the rows below."""
        filled = [cell for cell in cells if cell.strip()]
        if self._time_place is None or len(filled) != 1 or not is_a_date_alone(filled[0]):
            return False
        self._day, self._owner = filled[0], ""
        self._hour = None
        return True

    def complete(self, cells: list[str]) -> list[str]:
        """Return the cells, with the current date added if they lack one and that is safe."""
        if self._time_place is None:
            return cells
        clock = cells[self._time_place].strip()
        hour = _hour_of(clock)
        owner = "" if self._patient_place is None else cells[self._patient_place]
        if self._date_place is not None and cells[self._date_place].strip():
            self._day, self._owner, self._hour = cells[self._date_place], owner, hour
        elif set(words(clock)) & set(vocabulary()["summary"]):
            return cells
        elif hour is None or self._may_have_passed_midnight(hour):
            self._times_have_dates |= has_a_date(clock) or clock.isdigit()
            self.forget()
        elif self._day and self._owner in ("", owner) and is_a_date_alone(self._day):
            self.carried += 1
            self._is_newest_first |= self._hour is not None and hour < self._hour
            self._hour = hour
            cells = list(cells)
            if self._date_place is None:
                cells[self._time_place] = f"{self._day} {clock}"
            else:
                cells[self._date_place] = self._day
        return cells

    def _may_have_passed_midnight(self, hour: int) -> bool:
        return (self._hour or 0) >= _EVENING and hour < _DAWN and not self._is_newest_first


def _hour_of(text: str) -> int | None:
    try:
        return parse_clock(hour_of_day_part(text) or fold(text)).hour
    except ValueError:
        return None
