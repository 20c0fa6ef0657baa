"""This module parses the numbers in one column of a recording, and converts Fahrenheit.

A column's "claim" says how surely its header means the core temperature, and is false for other
columns. Its "scale" is "c" or "f" if the header states one. A comma or dot "groups" if it separates
thousands, as in 1,200. A number that could be read either way is refused.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from patients.formats.headers import is_remark
from patients.formats.recordings.names import (
    Claim,
    feature_name,
    role_of,
    seconds_in_one,
    stated_seconds,
    temperature_claim,
)
from patients.formats.rows import FileRefusedError
from patients.formats.text import fold
from patients.measures import TEMPERATURE
from patients.refusals import quoted

Floats = NDArray[np.float64]

_NO_VALUE = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"}
# Its groups are the number, a temperature's scale (c or f), and a unit of time.
_CELL = re.compile(r"([+-]?[\d.,]+(?:e[+-]?\d+)?) ?(?:[°o]? ?([cf])|(m?s|min))?", re.ASCII)
_DURATION = re.compile(r"(\d{1,4}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"\s*[+-]?[1-9]\d{0,2}[,.]\d{3}\s*")
_DECIMAL_COMMA = re.compile(r",\d\d?$", re.MULTILINE)
_POSSIBLE_CELSIUS, _USUAL_CELSIUS = (25, 45), (35, 43)
# What a sensor that counts in Fahrenheit shows when it drops out.
_FREEZING_F = 32
_QUOTED_FAULTS = 1000
# Beyond it, sums and changes of unit overflow.
_LARGEST = 1e200


@dataclass
class NumberColumn:
    """A NumberColumn gathers one column's numbers, chunk by chunk.

    An empty cell is held as NaN, and one that is not a number as infinity.
    """

    header: str
    place: int
    commas_may_group: bool
    is_named: bool = field(default=False, kw_only=True)
    """Whether the user named it, with --column."""
    name: str = field(init=False)
    claim: Claim = field(init=False)
    scale: str = field(init=False)
    _chunks: list[Floats] = field(default_factory=list)
    _faults: dict[int, str] = field(default_factory=dict)
    _converted_cells: int = 0

    def __post_init__(self) -> None:
        self.claim, self.scale = temperature_claim(self.header)
        self.name = TEMPERATURE if self.claim else feature_name(self.header)

    @property
    def says_core(self) -> bool:
        return self.claim > Claim.PLAIN

    @property
    def is_remark(self) -> bool:
        return is_remark(self.header) and not (self.is_named or self.claim)

    def add(self, lines: Sequence[int], cells: Sequence[str], *, dots_may_group: bool) -> None:
        """Add cells of text. `dots_may_group` says that 1.200 could mean twelve hundred."""
        try:
            numbers = np.array(list(map(float, cells)))
        except ValueError:
            numbers = self._parse_each(cells)
        # Refuse numbers like 1.200 if no other cell shows that the dot is a decimal point. A
        # temperature is exempt, as it is never in the thousands.
        if dots_may_group and not self.claim:
            dotted = [at for at, cell in enumerate(cells) if "." in cell and "," not in cell]
            if all(_MAYBE_THOUSANDS.fullmatch(cells[at]) for at in dotted):
                numbers[dotted] = np.inf
        self._keep(lines, cells, numbers)

    def add_typed(self, lines: Sequence[int], values: Sequence[object]) -> None:
        """Add JSON values. Numbers are taken as they are, and each text is parsed by itself."""
        self._keep(lines, values, np.array([self._from_typed(value) for value in values]))

    def take(self) -> Floats:
        """Return all the numbers that were added, and forget them."""
        numbers, self._chunks = np.concatenate([np.empty(0), *self._chunks]), []
        return numbers

    def fault(self, line: int) -> str:
        """Return the reason why this line's cell was not read."""
        if line in self._faults:
            return f"{self.name} {self._faults[line]} is not a plain number"
        return f"{self.name} is empty, or not a plain number"

    def to_celsius(self, numbers: Floats) -> str | None:
        """Convert Fahrenheit in place, and return a note for the report if there was any.

        A sensor's codes, such as 0 and 9999, stay as they are.
        """
        as_celsius = _from_fahrenheit(numbers)
        fahrenheit = _is_possible(as_celsius)
        celsius = _is_possible(numbers) & (numbers != _FREEZING_F)
        # The values show Fahrenheit if it is at least as common as Celsius, or takes more than two
        # different values. One or two among Celsius may be a sensor's codes, such as 85 or 99.9.
        is_shown = fahrenheit.sum() >= celsius.sum() or len(np.unique(numbers[fahrenheit])) > 2
        if fahrenheit.any() and (self.scale == "f" or is_shown):
            fahrenheit |= numbers == _FREEZING_F
            if self.scale == "f":
                # 37 °F is a failed sensor, and must not pass for a normal 37 °C.
                fahrenheit |= _is_possible(numbers) & (not self._converted_cells)
            numbers[fahrenheit] = as_celsius[fahrenheit]
            why = "its header says" if self.scale == "f" else "its values show"
            return f"{quoted(self.header)} is in Fahrenheit, as {why}, and was converted."
        if fahrenheit.any():
            return (
                f"{fahrenheit.sum():,} of the temperatures could be Fahrenheit, but stand among "
                "Celsius and were not converted."
            )
        if self._converted_cells:
            return f"{self._converted_cells:,} temperatures marked as Fahrenheit were converted."
        return None

    def _keep(self, lines: Sequence[int], cells: Sequence[object], numbers: Floats) -> None:
        """Append the numbers, and remember the first unreadable cells to quote in refusals."""
        numbers[abs(numbers) > _LARGEST] = np.inf
        for at in np.flatnonzero(np.isinf(numbers))[: _QUOTED_FAULTS - len(self._faults)]:
            self._faults[lines[at]] = quoted(str(cells[at]))
        self._chunks.append(numbers)

    def _from_typed(self, value: object) -> float:
        if isinstance(value, str):
            return float(self._parse_each([value])[0])
        if isinstance(value, int | float) and not isinstance(value, bool):
            return float(value) if abs(value) <= _LARGEST else np.inf
        return np.nan if value is None else np.inf

    def _parse_each(self, cells: Sequence[str]) -> Floats:
        distinct = set(cells)
        with_comma = [cell for cell in distinct if "," in cell]
        # "1,200" is 1.2 only in a column that shows a decimal comma elsewhere.
        doubtful = all(map(_MAYBE_THOUSANDS.fullmatch, with_comma)) and (
            self.commas_may_group or any("." in cell for cell in distinct)
        )
        parsed = {cell: self._parse(cell) for cell in distinct}
        if doubtful and not self.claim:
            parsed |= dict.fromkeys(with_comma, (np.inf, False))
        self._converted_cells += sum(parsed[cell][1] for cell in cells)
        return np.array([parsed[cell][0] for cell in cells])

    def _parse(self, cell: str) -> tuple[float, bool]:
        """Return a cell's number, and whether it was converted from Fahrenheit."""
        text = fold(cell)
        if text in _NO_VALUE:
            return np.nan, False
        duration = _DURATION.fullmatch(text)
        if duration and role_of(self.header) == "seconds":
            hours, minutes, seconds = (float(part.replace(",", ".")) for part in duration.groups())
            return (hours * 3600 + minutes * 60 + seconds) / seconds_in_one(self.header), False
        match = _CELL.fullmatch(text)
        if not match or (match[2] and self.name != TEMPERATURE):
            return np.inf, False
        if match[3] and stated_seconds(match[3]) != stated_seconds(self.header):
            return np.inf, False
        number = _decimal(match[1])
        if match[2] == "f":
            celsius = _from_fahrenheit(np.array(number))
            if _is_possible(celsius):
                return float(celsius), True
        return number, False


def has_decimal_commas(columns: Iterable[Sequence[str]]) -> bool:
    return any(_DECIMAL_COMMA.search("\n".join(cells)) for cells in columns)


def prefer_core(columns: Sequence[NumberColumn]) -> None:
    """Leave the name of the core temperature only to the columns with the best claim to it.

    Beside a column that says core, a plain "temperature" is the skin's or the air's.
    """
    claimants = [column for column in columns if column.claim]
    best = max(((column.is_named, column.claim) for column in claimants), default=None)
    for column in claimants:
        if (column.is_named, column.claim) != best:
            column.name = feature_name(column.header)


def check_distinct(columns: Sequence[NumberColumn], advice: str = "") -> None:
    """Refuse the file if two of these columns would be stored under one name."""
    seen: dict[str, NumberColumn] = {}
    for column in columns:
        first = seen.setdefault(column.name, column)
        if first is not column:
            option = f"choose one, as in --column '{column.name}=#{first.place + 1}'"
            raise FileRefusedError(
                f"the columns {quoted(first.header)} and {quoted(column.header)} both hold "
                f"{column.name}; {advice or option}"
            )


def is_body_heat(numbers: Floats) -> bool:
    """Return whether most of the numbers could be a core temperature, on either scale."""
    known = numbers[np.isfinite(numbers) & (numbers > 0)]
    celsius = np.where(known > _POSSIBLE_CELSIUS[1], _from_fahrenheit(known), known)
    return bool(len(known)) and _USUAL_CELSIUS[0] <= np.median(celsius) <= _USUAL_CELSIUS[1]


def _decimal(text: str) -> float:
    # Where both marks stand, the last is the decimal one.
    if "," in text and "." in text:
        text = text.replace("," if text.rfind(",") < text.rfind(".") else ".", "")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return np.inf


def _from_fahrenheit(numbers: Floats) -> Floats:
    return np.round((np.clip(numbers, -1e6, 1e6) - 32) / 1.8, 4)


def _is_possible(celsius: Floats) -> NDArray[np.bool_]:
    return (celsius >= _POSSIBLE_CELSIUS[0]) & (celsius <= _POSSIBLE_CELSIUS[1])
