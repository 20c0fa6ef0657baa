"""Which column of a table holds what."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from patients.formats.headers import Meaning, meaning_of, vocabulary, words
from patients.formats.rows import COLUMNS, FileRefusedError, quoted
from patients.formats.units import SIZES, unit_name
from patients.formats.values import KILOGRAMS_OR_POUNDS, UNITS

# What --column can call a column.
NAMEABLE = {
    "measured_at": Meaning("date"),
    **{role: Meaning(role) for role in ("patient", "date", "time", "zone")},
    **{role: Meaning(role) for role in ("systolic", "diastolic", "pressure", "pulse")},
    **{f"weight_{unit}": Meaning("weight_kg", unit) for unit in ("kg", "lb", "st", "g")},
    **{role: Meaning(role) for role in ("kind", "value", "unit", "entry", "ignore")},
}
# By header, spelt as by `_spelling`.
NamedColumns = Mapping[str, Meaning]

_HIGH_AND_LOW = (("high", "low"), ("hi", "lo"), ("top", "bottom"), ("max", "min"))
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
        overruled = {meaning.role for meaning in named.values()}
        for place, cell in enumerate(self.cells):
            if (meaning := named.get(_spelling(cell)) if named else None) or (
                (meaning := meaning_of(cell)) and meaning.role not in overruled
            ):
                self._found[meaning.role].append(Column(place, cell, meaning))
        self._tell_day_from_diastolic()
        if self._found["value"] and not (self._found["kind"] or self._is_wide):
            # Beside a value, "name" is that of a measure and not of a person.
            self._found["kind"] = [c for c in self._found["person"] if words(c.header) == ["name"]]
            self._found["person"] = [
                c for c in self._found["person"] if c not in self._found["kind"]
            ]

    @property
    def score(self) -> int:
        return sum(map(bool, self._found.values())) + 100 * self.is_complete

    @cached_property
    def width(self) -> int:
        # Unnamed columns at the end come from a trailing separator.
        return max(place for place, cell in enumerate(self.cells, start=1) if cell)

    @property
    def has_time(self) -> bool:
        return bool(self._found["date"] or self._found["time"])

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
        return sorted(self._named.keys() - set(map(_spelling, self.cells)))

    @cached_property
    def unknown(self) -> dict[int, str]:
        """The headers that mean nothing known, by place."""
        known = {column.place for columns in self._found.values() for column in columns}
        return {place: cell for place, cell in enumerate(self.cells) if place not in known}

    @cached_property
    def possible_pressures(self) -> dict[int, str]:
        """Unknown headers that speak of a pressure, such as "BP after walking"."""
        return {
            place: cell
            for place, cell in self.unknown.items()
            if not set(words(cell)) & set(vocabulary()["derived"])
            and any(each and each.role == "pressure" for each in map(meaning_of, words(cell)))
        }

    def columns(self, role: str) -> list[Column]:
        return self._found[role]

    def readings(self) -> list[dict[str, Column]]:
        """The columns of each reading on a row, by role. Most tables have one reading a row."""
        roles = ("patient", "half", "zone", "unit", "entry", "typed")
        shared = {role: self._found[role][0] for role in roles if self._found[role]}
        shared |= self._time_columns()
        if self.is_long:
            return [shared | {"value": self._only(self._found["value"])}]
        occasions: dict[str, dict[str, list[Column]]] = defaultdict(lambda: defaultdict(list))
        measures = [column for role in SIZES for column in self._found[role]]
        for column in sorted(measures, key=lambda each: each.place):
            occasions[column.meaning.occasion][column.meaning.role].append(column)
        clocks = {each.meaning.occasion: each for each in reversed(self._found["time"])}
        readings = []
        for occasion, found in occasions.items():
            own = {role: self._only(columns) for role, columns in found.items()}
            if "systolic" in own and "diastolic" in own:
                own.pop("pressure", None)
            self._check_none_dropped(found, own)
            own |= self._weight_columns(found["weight_kg"])
            self._check_pressures(own)
            readings.append(
                shared | own | ({"time": clocks[occasion]} if occasion in clocks else {})
            )
        return readings

    def why_incomplete(self) -> str:
        if self.has_time:
            return f"no column holds a measure; name one as in --column systolic=HEADER; {_PLAIN}"
        if self.has_measures:
            return f"no column gives the date; name one with --column measured_at=HEADER; {_PLAIN}"
        return f"no header names a date and a measure; --column can name them; {_PLAIN}"

    @property
    def _is_wide(self) -> bool:
        return any(self._found[role] for role in SIZES)

    def _tell_day_from_diastolic(self) -> None:
        """In Spanish and Portuguese, "dia" is the day."""
        found = self._found["diastolic"]
        day = next((each for each in found if words(each.header) == ["dia"]), None)
        if day and (len(found) > 1 or not self._found["systolic"]) and not self._named:
            found.remove(day)
            if not self._found["date"]:
                self._found["date"].append(replace(day, meaning=Meaning("date", is_english=False)))

    def _time_columns(self) -> dict[str, Column]:
        def doubt(column: Column) -> int:
            name = "".join(words(column.header))
            return {"measuredat": 0, "day": 3}.get(name, 2 if "stamp" in name else 1)

        dates = sorted(self._found["date"], key=doubt)
        # Beside a date, a time stamp gives the time of day.
        stamps = [each for each in dates[1:] if doubt(each) == 2 and doubt(dates[0]) == 1]
        clocks = [each for each in self._found["time"] if not each.meaning.occasion] + stamps
        return {role: found[0] for role, found in (("date", dates), ("time", clocks)) if found}

    def _only(self, columns: list[Column]) -> Column:
        columns = [each for each in columns if each.meaning.is_exact] or columns
        units = [each.meaning.unit for each in columns]
        role = columns[0].meaning.role
        # The same weight may be given in kilograms and in pounds.
        if len(columns) > 1 and not (role == "weight_kg" and len({*units, ""}) > len(units)):
            raise FileRefusedError(
                f"line {self.line}: {role} appears more than once, as {quoted(columns[0].header)} "
                f"and {quoted(columns[1].header)}; rename one, or choose with "
                f"--column {role}=HEADER"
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
                    raise unread_pressure(self.line, column.header)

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


def unread_pressure(line: int, header: str) -> FileRefusedError:
    name = quoted(header)
    return FileRefusedError(
        f"line {line}: {name} may hold a further pressure; to have it read, number it, as in "
        f"'BP 2' or 'Systolic 2', or give --column ignore={name}"
    )


def describe(readings: list[dict[str, Column]], header: Header) -> dict[str, list[str]]:
    """For the report: the columns used, their units, and the columns left out."""
    used = {column.place: (role, column) for own in readings for role, column in own.items()}
    if header.is_long:
        used |= {column.place: ("kind", column) for column in header.columns("kind")}
    return {
        "columns": [f"{quoted(used[at][1].header)} as {used[at][0]}" for at in sorted(used)],
        "units": [_unit(role, column) for role, column in used.values() if role in SIZES]
        + (["as each row says"] if header.is_long else []),
        "columns not kept": [
            quoted(cell) for place, cell in enumerate(header.cells) if cell and place not in used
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
    return " ".join(words(header)) or header.strip()
