"""This module works out which column of a table holds what, from its header and from --column.

A column's "place" is its index, and its "role" is what it holds, such as "systolic" or "date".

An "occasion", such as "morning" or "2", tells apart several readings on one row. A "wide" table has
a column for each measure. A "long" one has one value on each row, in a "value" column beside a
"kind" column that names the measure. The keys of SIZES are the roles of the measures.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from patients.formats.annotations import MARK, NOTE, annotation_named
from patients.formats.headers import (
    Meaning,
    averaged_in,
    day_part_of,
    meaning_of,
    occasion_of,
    words,
)
from patients.formats.rows import COLUMNS, FileRefusedError
from patients.formats.tables.time_parts import Parts, find_parts
from patients.formats.units import SIZES, WITH_PULSE
from patients.formats.values import KILOGRAMS_OR_POUNDS
from patients.measures import WEIGHT
from patients.refusals import quoted

# What --column can call a column.
NAMEABLE = {
    "measured_at": Meaning("date"),
    "measured_at_utc": Meaning("date", "utc"),
    **{role: Meaning(role) for role in ("patient", "date", "time", "zone")},
    **{role: Meaning(role) for role in SIZES if role != WEIGHT},
    "pressure_and_pulse": Meaning("pressure", WITH_PULSE),
    **{f"weight_{unit}": Meaning(WEIGHT, unit) for unit in ("kg", "lb", "st", "g")},
    **{role: Meaning(role) for role in ("kind", "value", "unit", "entry", MARK, NOTE, "ignore")},
}
# The meanings that the user gave, by header (as `_spelling` writes it) or by `place_name`.
NamedColumns = Mapping[str, Meaning]

_PLACE = re.compile(r"#[1-9][0-9]{0,3}")
_HEADERS_SHOWN = 12
_PLAIN = f"the plain header is {','.join(COLUMNS)}"


def parse_named_columns(named: Mapping[str, str] | Iterable[str]) -> NamedColumns:
    """Parse the --column options: {meaning: header}, or texts like "systolic=Upper value"."""
    texts = [f"{k}={v}" for k, v in named.items()] if isinstance(named, Mapping) else named
    meanings = {}
    for text in texts:
        # Users paste a refusal's advice into the form, so strip its "--column" and its quotes.
        parts = text.strip().removeprefix("--column").partition("=")
        meaning, _, header = (part.strip().strip("'") for part in parts)
        # Accept HEADER=MEANING too.
        if meaning not in NAMEABLE or (header == "ignore" and meaning != "ignore"):
            meaning, header = header, meaning
        if meaning not in NAMEABLE or not header:
            raise FileRefusedError(
                f"--column {quoted(text)} should be MEANING=HEADER, "
                f"with one of the meanings {', '.join(NAMEABLE)}"
            )
        meanings[_spelling(header)] = NAMEABLE[meaning]
    return meanings


def place_name(place: int) -> str:
    """Return the name that --column has for a column by its number, such as "#3"."""
    return f"#{place + 1}"


def is_a_place_name(name: str) -> bool:
    return bool(_PLACE.fullmatch(name))


def shown(header: str) -> str:
    """Return a header in quotes, and long enough to be copied into --column."""
    return quoted(header, longest=100)


@dataclass(frozen=True)
class Column:
    """A Column is one recognised column. `title_unit` is a unit of weight from a title above it."""

    place: int
    header: str
    meaning: Meaning
    title_unit: str = ""

    @property
    def unit(self) -> str:
        return unit_of(self.meaning, self.title_unit)


def unit_of(meaning: Meaning, title_unit: str) -> str:
    """Return a column's unit: its header's, else a title's.

    A weight under an English header that has neither gets KILOGRAMS_OR_POUNDS, as it is in doubt.
    """
    if meaning.role == WEIGHT and not meaning.unit and title_unit:
        return title_unit
    unstated = meaning.role == WEIGHT and not meaning.unit and meaning.is_english
    return KILOGRAMS_OR_POUNDS if unstated else meaning.unit


class Header:
    """A Header is a line that is read as the names of columns.

    Any line can be tried. `is_complete` says whether it names both a time and a measure.
    """

    def __init__(self, line: int, cells: Sequence[str], named: NamedColumns) -> None:
        self.line, self.cells, self._named = line, [cell.strip() for cell in cells], named
        self._by_role: dict[str, list[Column]] = defaultdict(list)
        # The unit of weight that a title above it names.
        self.title_unit = ""
        if any(map(is_a_place_name, named)):
            self.cells = [cell or place_name(place) for place, cell in enumerate(self.cells)]
        if named:
            self._recognise_named()
        # Recognise the other columns by their headers, except for roles that --column has filled.
        chosen = [each for found in self._by_role.values() for each in found]
        taken = {each.place for each in chosen}
        overruled = {(each.meaning.role, each.meaning.occasion) for each in chosen}
        overruled.discard(("ignore", ""))
        for place, cell in enumerate(self.cells):
            meaning = None if place in taken else meaning_of(cell)
            if meaning and (meaning.role, meaning.occasion) not in overruled:
                self.recognise(place, meaning)
        self._tell_mark_from_diastolic()
        self._tell_day_from_diastolic()
        self.time_parts = self._recognise_time_parts()
        if self._by_role["value"] and not (self._by_role["kind"] or self._is_wide):
            # Beside a value, "name" is that of a measure and not of a person.
            self._by_role["kind"] = [
                c for c in self._by_role["person"] if words(c.header) == ["name"]
            ]
            self._by_role["person"] = [
                c for c in self._by_role["person"] if c not in self._by_role["kind"]
            ]

    def recognise_stand_ins(self, sheet_name: str) -> None:
        """Find a substitute for a measure that has no column of its own.

        That is a column of its daily average, or the one column of values on a sheet that is named
        for the measure.
        """
        for place, name in self.unknown.items():
            meaning = averaged_in(name)
            if meaning and not self._by_role[meaning.role]:
                self.recognise(place, meaning)
        # Take the sheet's name without its folder, a leading "manual_" or its extension.
        title = re.sub(r"(?i)^(.*/)?(manual_)?|\.\w+$", "", sheet_name)
        meaning, values = meaning_of(title), self._by_role["value"]
        if meaning and meaning.role in SIZES and len(values) == 1 and not self.has_measures:
            self.recognise(values[0].place, replace(meaning, unit=values[0].unit or meaning.unit))

    def recognise(self, place: int, meaning: Meaning) -> None:
        """Record that the column at this place has this meaning."""
        self._by_role[meaning.role].append(Column(place, self.cells[place], meaning))

    def name_for_an_option(self, place: int) -> str:
        """Return how --column can name this column: by its header if unique, else by number."""
        name = self.cells[place]
        return shown(name if name and self.cells.count(name) == 1 else place_name(place))

    @property
    def score(self) -> int:
        """Return how much the line looks like a header, for choosing a line or a separator.

        Each role that is found counts 1, and having both a time and a measure counts 100 more.
        """
        return sum(map(bool, self._by_role.values())) + 100 * self.is_complete

    @cached_property
    def width(self) -> int:
        # Unnamed columns at the end come from a trailing separator.
        return max(place for place, cell in enumerate(self.cells, start=1) if cell)

    @cached_property
    def is_in_english(self) -> bool:
        return all(each.meaning.is_english for found in self._by_role.values() for each in found)

    @property
    def may_be_personal(self) -> bool:
        """Return whether the line may name a person, as "Name, Jane Doe" does.

        Such a line is not quoted in messages.
        """
        labels = [each.place for role in ("person", "patient") for each in self._by_role[role]]
        return any(cell[:1].isdigit() for cell in self.cells) or any(
            place + 1 in self.unknown for place in labels
        )

    @property
    def has_time(self) -> bool:
        return bool(self._by_role["date"] or self._by_role["time"])

    @property
    def time_place(self) -> int:
        return self.time_column.place

    @property
    def is_long(self) -> bool:
        """Return whether the table has one value on each row, beside the name of its measure."""
        return bool(self._by_role["kind"] and self._by_role["value"]) and not self._is_wide

    @property
    def has_pressures(self) -> bool:
        return bool(self._by_role["systolic"] or self._by_role["pressure"])

    @property
    def has_measures(self) -> bool:
        return self._is_wide or self.is_long

    @property
    def is_complete(self) -> bool:
        return self.has_time and self.has_measures

    @property
    def unmatched_names(self) -> list[str]:
        """Return the headers that --column names and this line lacks."""
        return sorted(
            self._named.keys()
            - {*map(_spelling, self.cells), *map(place_name, range(len(self.cells)))}
        )

    @property
    def unknown(self) -> dict[int, str]:
        """Return the headers that mean nothing known, by place."""
        known = {column.place for columns in self._by_role.values() for column in columns}
        return {at: cell for at, cell in enumerate(self.cells[: self.width]) if at not in known}

    def columns(self, role: str) -> list[Column]:
        return self._by_role[role]

    def annotations(self, role: str) -> list[Column]:
        """Return the columns of MARK or NOTE.

        Unless --column names them they stay `unknown` too, so that a pressure under such a header
        is still looked for.
        """
        return self._by_role[role] or [
            Column(place, name, Meaning(role, occasion=occasion_of(name)))
            for place, name in self.unknown.items()
            if annotation_named(name) == role
        ]

    def why_incomplete(self) -> str:
        """Return a message that says what the header lacks, and which option would supply it."""
        places = range(min(len(self.cells), _HEADERS_SHOWN))
        unread = ", ".join(map(self.name_for_an_option, places))
        more = ", …" * (len(self.cells) > _HEADERS_SHOWN)
        found = "" if self.may_be_personal else f": line {self.line} has {unread}{more}"
        if self.has_time:
            fix = f"systolic=HEADER or {WEIGHT}=HEADER, or with one value a row, kind= and value="
            if self._by_role["kind"] or self._by_role["value"]:
                fix = "kind=HEADER for a measure's name and value=HEADER for its value"
            return f"no column holds a measure{found}; give --column {fix}"
        if self.has_measures:
            return f"no column gives the date{found}; name one with --column measured_at=HEADER"
        return (
            "no header names a date and a measure; name the columns by header or by number, as in "
            f"--column 'measured_at=#1' --column 'systolic=#2'; {_PLAIN}"
        )

    @property
    def time_column(self) -> Column:
        found = self._by_role["date"] or self._by_role["time"]
        return min(found, key=lambda each: bool(each.meaning.occasion))

    @property
    def _is_wide(self) -> bool:
        return any(self._by_role[role] for role in SIZES)

    def _tell_day_from_diastolic(self) -> None:
        """Read "dia" as the date where it cannot be the diastolic. It is Spanish for day."""
        found = self._by_role["diastolic"]
        day = next((each for each in found if words(each.header) == ["dia"]), None)
        if not day or self._named:
            return
        alike = [each for each in found if each.meaning.occasion == day.meaning.occasion]
        if len({each.header for each in alike}) > 1 or not self._by_role["systolic"]:
            found.remove(day)
            if not self._by_role["date"]:
                self._by_role["date"].append(
                    replace(day, meaning=Meaning("date", is_english=False))
                )

    def _recognise_time_parts(self) -> Parts:
        """Find columns such as year, month and day, or hour and minute.

        The day's column then stands for the whole date, and the hour's for the whole time.
        """
        timed = {c.place: c.header for role in ("date", "time") for c in self._by_role[role]}
        unknown = self.unknown if any(self.cells) else {}
        parts = find_parts(dict(sorted((unknown | timed).items())))
        for name, place in parts.items():
            role = {"day": "date", "hour": "time"}.get(name, name)
            if place in unknown and not self._by_role[role]:
                self.recognise(place, Meaning(role))
        return parts

    def _tell_mark_from_diastolic(self) -> None:
        """Do not read "PAD" as the diastolic beside "Dia".

        It is the diastolic in French, but also Microlife's irregular-beat mark.
        """
        found = self._by_role["diastolic"]
        others = [each for each in found if words(each.header) != ["pad"] or each.meaning.is_named]
        is_english = all(each.meaning.is_english for each in self._by_role["systolic"])
        if is_english and any(not each.meaning.occasion for each in others):
            self._by_role["diastolic"] = others

    def _recognise_named(self) -> None:
        """Give the columns that --column names their meanings."""
        repeats: Counter[Meaning] = Counter()
        for place, cell in enumerate(self.cells):
            meaning = self._named.get(place_name(place)) or self._named.get(_spelling(cell))
            if not meaning:
                continue
            if meaning.role in (*SIZES, "time"):
                meaning = replace(meaning, occasion=day_part_of(cell))
            # A measure that is named again belongs to a further reading.
            repeats[meaning] += 1
            if meaning.role in SIZES and repeats[meaning] > 1:
                meaning = replace(
                    meaning, occasion=f"{meaning.occasion} {repeats[meaning]}".strip()
                )
            self.recognise(place, replace(meaning, is_named=True))


def unread_pressure(line: int, name: str, role: str = "pressure") -> FileRefusedError:
    """Return the error for a column that is not read although it may hold a pressure."""
    return FileRefusedError(
        f"line {line}: {name} may hold a further pressure; to have it read, give "
        f"--column {role}={name}, and name the others likewise, or give --column ignore={name}"
    )


def _spelling(header: str) -> str:
    return header if is_a_place_name(header) else " ".join(words(header)) or header.strip()
