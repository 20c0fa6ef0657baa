"""Which column of a table holds what."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from patients.formats.headers import Meaning, meaning_of, words
from patients.formats.rows import COLUMNS, FileRefusedError, quoted
from patients.formats.units import SIZES, unit_name
from patients.formats.values import KILOGRAMS_OR_POUNDS, UNITS

# What --column can call a column.
NAMEABLE = {
    "measured_at": Meaning("date"),
    "measured_at_utc": Meaning("date", "utc"),
    **{role: Meaning(role) for role in ("patient", "date", "time", "zone")},
    **{role: Meaning(role) for role in ("systolic", "diastolic", "pressure", "pulse")},
    **{f"weight_{unit}": Meaning("weight_kg", unit) for unit in ("kg", "lb", "st", "g")},
    **{role: Meaning(role) for role in ("kind", "value", "unit", "entry", "ignore")},
}
# By header, spelt as by `_spelling`, or by `place_name`.
NamedColumns = Mapping[str, Meaning]

_HIGH_AND_LOW = (("high", "low"), ("hi", "lo"), ("top", "bottom"), ("max", "min"))
_PLACE = re.compile(r"#[1-9][0-9]{0,3}")
_HEADERS_SHOWN = 12
_PLAIN = f"the plain header is {','.join(COLUMNS)}"


def parse_named_columns(named: Mapping[str, str] | Iterable[str]) -> NamedColumns:
    """From {meaning: header}, or from texts like "systolic=Upper value"."""
    texts = [f"{k}={v}" for k, v in named.items()] if isinstance(named, Mapping) else named
    meanings = {}
    for text in texts:
        meaning, _, header = (part.strip() for part in text.partition("="))
        if meaning not in NAMEABLE:
            meaning, header = header, meaning
        if meaning not in NAMEABLE or not header:
            raise FileRefusedError(
                f"--column {quoted(text)} should be MEANING=HEADER, "
                f"with one of the meanings {', '.join(NAMEABLE)}"
            )
        meanings[_spelling(header)] = NAMEABLE[meaning]
    return meanings


def place_name(place: int) -> str:
    """How --column names a column that has no header of its own."""
    return f"#{place + 1}"


def shown(header: str) -> str:
    """Long enough to be copied into --column."""
    return quoted(header, longest=100)


@dataclass(frozen=True)
class Column:
    place: int
    header: str
    meaning: Meaning
    title_unit: str = ""

    @property
    def unit(self) -> str:
        return unit_of(self.meaning, self.title_unit)


def unit_of(meaning: Meaning, title_unit: str) -> str:
    if meaning.role == "weight_kg" and not meaning.unit and title_unit:
        return title_unit
    unstated = meaning.role == "weight_kg" and not meaning.unit and meaning.is_english
    return KILOGRAMS_OR_POUNDS if unstated else meaning.unit


class Header:
    """A line read as a header. Any line can be; `is_complete` tells whether it is a good one."""

    def __init__(self, line: int, cells: Sequence[str], named: NamedColumns) -> None:
        self.line, self.cells, self._named = line, [cell.strip() for cell in cells], named
        self._found: dict[str, list[Column]] = defaultdict(list)
        # The unit of weight that a title above it names.
        self.title_unit = ""
        overruled = {meaning.role for meaning in named.values()} - {"ignore"}
        if any(map(_PLACE.fullmatch, named)):
            self.cells = [cell or place_name(place) for place, cell in enumerate(self.cells)]
        repeats: Counter[Meaning] = Counter()
        for place, cell in enumerate(self.cells):
            if named and (meaning := named.get(place_name(place)) or named.get(_spelling(cell))):
                # A measure that is named again belongs to a further reading.
                repeats[meaning] += 1
                if meaning.role in SIZES and repeats[meaning] > 1:
                    meaning = replace(meaning, occasion=str(repeats[meaning]))
                self.recognise(place, meaning)
            elif (meaning := meaning_of(cell)) and meaning.role not in overruled:
                self.recognise(place, meaning)
        self._tell_day_from_diastolic()
        if self._found["value"] and not (self._found["kind"] or self._is_wide):
            # Beside a value, "name" is that of a measure and not of a person.
            self._found["kind"] = [c for c in self._found["person"] if words(c.header) == ["name"]]
            self._found["person"] = [
                c for c in self._found["person"] if c not in self._found["kind"]
            ]

    def recognise(self, place: int, meaning: Meaning) -> None:
        self._found[meaning.role].append(Column(place, self.cells[place], meaning))

    def name_for_an_option(self, place: int) -> str:
        name = self.cells[place]
        return shown(name if name and self.cells.count(name) == 1 else place_name(place))

    @property
    def score(self) -> int:
        return sum(map(bool, self._found.values())) + 100 * self.is_complete

    @cached_property
    def width(self) -> int:
        # Unnamed columns at the end come from a trailing separator.
        return max(place for place, cell in enumerate(self.cells, start=1) if cell)

    @cached_property
    def is_in_english(self) -> bool:
        return all(each.meaning.is_english for found in self._found.values() for each in found)

    @property
    def has_time(self) -> bool:
        return bool(self._found["date"] or self._found["time"])

    @property
    def time_place(self) -> int:
        return self._time_column.place

    @property
    def is_long(self) -> bool:
        """One value on each row, beside the name of its measure."""
        return bool(self._found["kind"] and self._found["value"]) and not self._is_wide

    @property
    def has_measures(self) -> bool:
        return self._is_wide or self.is_long

    @property
    def is_complete(self) -> bool:
        return self.has_time and self.has_measures

    @property
    def unmatched_names(self) -> list[str]:
        return sorted(
            self._named.keys()
            - {*map(_spelling, self.cells), *map(place_name, range(len(self.cells)))}
        )

    @property
    def unknown(self) -> dict[int, str]:
        """The headers that mean nothing known, by place."""
        known = {column.place for columns in self._found.values() for column in columns}
        return {at: cell for at, cell in enumerate(self.cells[: self.width]) if at not in known}

    def columns(self, role: str) -> list[Column]:
        return self._found[role]

    def readings(self) -> list[dict[str, Column]]:
        """The columns of each reading on a row, by role. Most tables have one reading a row."""
        roles = ("patient", "half", "zone", "unit", "entry", "typed")
        shared = {role: self._found[role][0] for role in roles if self._found[role]}
        self._check_shift()
        if self.is_long:
            return [shared | self._time_columns("") | {"value": self._only(self._found["value"])}]
        occasions: dict[str, dict[str, list[Column]]] = defaultdict(lambda: defaultdict(list))
        measures = [column for role in SIZES for column in self._found[role]]
        for column in sorted(measures, key=lambda each: each.place):
            occasions[column.meaning.occasion][column.meaning.role].append(column)
        readings = []
        for occasion, found in occasions.items():
            own = {role: self._only(columns) for role, columns in found.items()}
            if "systolic" in own and "diastolic" in own:
                own.pop("pressure", None)
            self._check_none_dropped(found, own)
            own |= self._weight_columns(found["weight_kg"])
            self._check_pressures(own)
            readings.append(shared | own | self._time_columns(occasion))
        if len(readings) > 1:
            self._check_one_table()
        return readings

    def why_incomplete(self) -> str:
        unread = ", ".join(shown(name) for name in filter(None, self.cells[:_HEADERS_SHOWN]))
        found = f"line {self.line} has {unread}{', …' * (len(self.cells) > _HEADERS_SHOWN)}"
        if self.has_time:
            fix = "systolic=HEADER or weight_kg=HEADER, or with one value a row, kind= and value="
            if self._found["kind"] or self._found["value"]:
                fix = "kind=HEADER for a measure's name and value=HEADER for its value"
            return f"no column holds a measure: {found}; give --column {fix}"
        if self.has_measures:
            return f"no column gives the date: {found}; name one with --column measured_at=HEADER"
        return (
            "no header names a date and a measure; name the columns by header or by number, as in "
            f"--column 'measured_at=#1' --column 'systolic=#2'; {_PLAIN}"
        )

    @property
    def _time_column(self) -> Column:
        found = self._found["date"] or self._found["time"]
        return min(found, key=lambda each: bool(each.meaning.occasion))

    @property
    def _is_wide(self) -> bool:
        return any(self._found[role] for role in SIZES)

    def _tell_day_from_diastolic(self) -> None:
        """In Spanish and Portuguese, "dia" is the day."""
        found = self._found["diastolic"]
        day = next((each for each in found if words(each.header) == ["dia"]), None)
        if not day or self._named:
            return
        alike = [each for each in found if each.meaning.occasion == day.meaning.occasion]
        if len({each.header for each in alike}) > 1 or not self._found["systolic"]:
            found.remove(day)
            if not self._found["date"]:
                self._found["date"].append(replace(day, meaning=Meaning("date", is_english=False)))

    def _time_columns(self, occasion: str) -> dict[str, Column]:
        """An occasion's own, else those of the whole row."""

        def doubt(column: Column) -> int:
            name = "".join(words(column.header))
            ranks = {"measuredat": 0, "day": 3, "timeofday": 3, "tageszeit": 3}
            return ranks.get(name, 2 if "stamp" in name else 1)

        def best_first(role: str, wanted: str) -> list[Column]:
            return sorted((c for c in self._found[role] if c.meaning.occasion == wanted), key=doubt)

        dates, clocks = best_first("date", ""), best_first("time", "")
        # Beside a date, a time stamp gives the time of day.
        clocks += [each for each in dates[1:] if doubt(each) == 2 and doubt(dates[0]) == 1]
        if occasion:
            own_dates = best_first("date", occasion)
            clocks = best_first("time", occasion) + ([] if own_dates else clocks)
            dates = own_dates + dates
        if not (dates or clocks):
            raise FileRefusedError(
                f"line {self.line}: each date belongs to one reading, and some values have none; "
                "name a date for all with --column measured_at=HEADER"
            )
        return {role: found[0] for role, found in (("date", dates), ("time", clocks)) if found}

    def _check_shift(self) -> None:
        """Apps write such an offset beside local times, and beside times in UTC."""
        is_settled = self._found["zone"] or self._time_column.meaning.unit
        if self._found["shift"] and not is_settled:
            shift, date = shown(self._found["shift"][0].header), shown(self._time_column.header)
            raise FileRefusedError(
                f"line {self.line}: beside {shift}, the times may be in UTC or local; give "
                f"--column measured_at_utc={date} if in UTC, or --column zone={shift} if local"
            )

    def _check_one_table(self) -> None:
        names = [each.header for each in self._found["date"]]
        if len(set(names)) < len(names):
            raise FileRefusedError(
                f"line {self.line}: tables stand side by side; put one under the other"
            )

    def _only(self, columns: list[Column]) -> Column:
        columns = [each for each in columns if each.meaning.is_exact] or columns
        units = [each.meaning.unit for each in columns]
        role = columns[0].meaning.role
        # The same weight may be given in kilograms and in pounds.
        if len(columns) > 1 and not (role == "weight_kg" and len({*units, ""}) > len(units)):
            first, second = (self.name_for_an_option(each.place) for each in columns[:2])
            raise FileRefusedError(
                f"line {self.line}: {role} appears more than once, as {first} "
                f"and {second}; choose with --column {role}={first}, or name each to read both"
            )
        return columns[units.index("kg") if "kg" in units else 0]

    def _weight_columns(self, columns: list[Column]) -> dict[str, Column]:
        if not columns:
            return {}
        by_size = {SIZES["weight_kg"].get(each.meaning.unit): each for each in columns}
        stones, pounds = (by_size.get(SIZES["weight_kg"][unit]) for unit in ("st", "lb"))
        if stones and pounds and 1 not in by_size:
            return {"weight_kg": stones, "pounds": pounds}
        return {"weight_kg": replace(self._only(columns), title_unit=self.title_unit)}

    def _check_none_dropped(self, found: dict[str, list[Column]], own: dict[str, Column]) -> None:
        for role in ("systolic", "diastolic", "pressure"):
            for column in found[role]:
                if not column.meaning.is_exact and column not in own.values():
                    raise unread_pressure(self.line, column.header, role)

    def _check_pressures(self, own: dict[str, Column]) -> None:
        """A pressure that is left out, or half of one, could be urgent."""
        in_mmhg = [cell for cell in self.unknown.values() if "mmhg" in unit_name(cell)]
        names = {unit_name(cell): cell for cell in self.unknown.values()}
        in_mmhg += [names[high] for high, low in _HIGH_AND_LOW if high in names and low in names]
        if in_mmhg and not (self._found["systolic"] or self._found["pressure"]):
            raise FileRefusedError(
                f"line {self.line}: {quoted(in_mmhg[0])} is a pressure, but not a known one; "
                "say which with --column systolic=HEADER, diastolic=HEADER or ignore=HEADER"
            )
        if "diastolic" in own and "systolic" not in own:
            raise FileRefusedError(
                f"line {self.line}: no systolic column goes with "
                f"{quoted(own['diastolic'].header)}; name it with --column systolic=HEADER"
            )


def unread_pressure(line: int, header: str, role: str = "pressure") -> FileRefusedError:
    name = shown(header)
    return FileRefusedError(
        f"line {line}: {name} may hold a further pressure; to have it read, give "
        f"--column {role}={name}, and name the others likewise, or give --column ignore={name}"
    )


def describe(readings: list[dict[str, Column]], header: Header) -> dict[str, list[str]]:
    """For the report: the columns used, their units, and the columns left out."""
    used = {column.place: (role, column) for own in readings for role, column in own.items()}
    if header.is_long:
        used |= {column.place: ("kind", column) for column in header.columns("kind")}
    return {
        "columns": [f"{shown(used[at][1].header)} as {used[at][0]}" for at in sorted(used)],
        "units": [_unit(role, column) for role, column in used.values() if role in SIZES]
        + (["as each row says"] if header.is_long else []),
        "columns not kept": [
            shown(cell) for place, cell in enumerate(header.cells) if cell and place not in used
        ],
    }


def _unit(role: str, column: Column) -> str:
    name, unit = role.removesuffix("_kg"), column.meaning.unit
    if not unit and column.title_unit not in ("", KILOGRAMS_OR_POUNDS):
        return f"{name} in {column.title_unit}, as a title says"
    stored = UNITS.get(role, UNITS["systolic"])
    if role == "weight_kg" and not unit:
        return "weight in kg where its row names no unit"
    return f"{name} in {stored if not unit or SIZES[role].get(unit) == 1 else unit}"


def _spelling(header: str) -> str:
    return header if _PLACE.fullmatch(header) else " ".join(words(header)) or header.strip()
