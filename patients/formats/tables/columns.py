"""Which column of a table holds what."""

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
# By header, spelt as by `_spelling`, or by `place_name`.
NamedColumns = Mapping[str, Meaning]

_PLACE = re.compile(r"#[1-9][0-9]{0,3}")
_HEADERS_SHOWN = 12
_PLAIN = f"the plain header is {','.join(COLUMNS)}"


def parse_named_columns(named: Mapping[str, str] | Iterable[str]) -> NamedColumns:
    """From {meaning: header}, or from texts like "systolic=Upper value"."""
    texts = [f"{k}={v}" for k, v in named.items()] if isinstance(named, Mapping) else named
    meanings = {}
    for text in texts:
        # A form is filled in with a refusal's advice, quotes and all.
        parts = text.strip().removeprefix("--column").partition("=")
        meaning, _, header = (part.strip().strip("'") for part in parts)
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
    """How --column names a column that has no header of its own."""
    return f"#{place + 1}"


def is_a_place_name(name: str) -> bool:
    return bool(_PLACE.fullmatch(name))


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
    if meaning.role == WEIGHT and not meaning.unit and title_unit:
        return title_unit
    unstated = meaning.role == WEIGHT and not meaning.unit and meaning.is_english
    return KILOGRAMS_OR_POUNDS if unstated else meaning.unit


class Header:
    """A line read as a header. Any line can be; `is_complete` tells whether it is a good one."""

    def __init__(self, line: int, cells: Sequence[str], named: NamedColumns) -> None:
        self.line, self.cells, self._named = line, [cell.strip() for cell in cells], named
        self._found: dict[str, list[Column]] = defaultdict(list)
        # The unit of weight that a title above it names.
        self.title_unit = ""
        if any(map(is_a_place_name, named)):
            self.cells = [cell or place_name(place) for place, cell in enumerate(self.cells)]
        if named:
            self._recognise_named()
        chosen = [each for found in self._found.values() for each in found]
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
        if self._found["value"] and not (self._found["kind"] or self._is_wide):
            # Beside a value, "name" is that of a measure and not of a person.
            self._found["kind"] = [c for c in self._found["person"] if words(c.header) == ["name"]]
            self._found["person"] = [
                c for c in self._found["person"] if c not in self._found["kind"]
            ]

    def recognise_stand_ins(self, sheet_name: str) -> None:
        """Read a measure that has no column of its own from its daily average, or from a column
        of values on a sheet that is named for it."""
        for place, name in self.unknown.items():
            if (meaning := averaged_in(name)) and not self._found[meaning.role]:
                self.recognise(place, meaning)
        title = re.sub(r"(?i)^(.*/)?(manual_)?|\.\w+$", "", sheet_name)
        meaning, values = meaning_of(title), self._found["value"]
        if meaning and meaning.role in SIZES and len(values) == 1 and not self.has_measures:
            self.recognise(values[0].place, replace(meaning, unit=values[0].unit or meaning.unit))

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
    def may_be_personal(self) -> bool:
        """Whether the line may name a person, as "Name, Jane Doe" does. It is then not quoted."""
        labels = [each.place for role in ("person", "patient") for each in self._found[role]]
        return any(cell[:1].isdigit() for cell in self.cells) or any(
            place + 1 in self.unknown for place in labels
        )

    @property
    def has_time(self) -> bool:
        return bool(self._found["date"] or self._found["time"])

    @property
    def time_place(self) -> int:
        return self.time_column.place

    @property
    def is_long(self) -> bool:
        """One value on each row, beside the name of its measure."""
        return bool(self._found["kind"] and self._found["value"]) and not self._is_wide

    @property
    def has_pressures(self) -> bool:
        return bool(self._found["systolic"] or self._found["pressure"])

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

    def annotations(self, role: str) -> list[Column]:
        """Return the columns of MARK or NOTE. Unless --column names them they stay `unknown`
        too, so that a pressure under such a header is still looked for."""
        return self._found[role] or [
            Column(place, name, Meaning(role, occasion=occasion_of(name)))
            for place, name in self.unknown.items()
            if annotation_named(name) == role
        ]

    def why_incomplete(self) -> str:
        places = range(min(len(self.cells), _HEADERS_SHOWN))
        unread = ", ".join(map(self.name_for_an_option, places))
        more = ", …" * (len(self.cells) > _HEADERS_SHOWN)
        found = "" if self.may_be_personal else f": line {self.line} has {unread}{more}"
        if self.has_time:
            fix = f"systolic=HEADER or {WEIGHT}=HEADER, or with one value a row, kind= and value="
            if self._found["kind"] or self._found["value"]:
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

    def _recognise_time_parts(self) -> Parts:
        """The day's column then stands for the whole date, and the hour's for the whole time."""
        timed = {c.place: c.header for role in ("date", "time") for c in self._found[role]}
        unknown = self.unknown if any(self.cells) else {}
        parts = find_parts(dict(sorted((unknown | timed).items())))
        for name, place in parts.items():
            role = {"day": "date", "hour": "time"}.get(name, name)
            if place in unknown and not self._found[role]:
                self.recognise(place, Meaning(role))
        return parts

    def _tell_mark_from_diastolic(self) -> None:
        """PAD is the diastolic in French, but beside Dia it is Microlife's irregular-beat mark."""
        found = self._found["diastolic"]
        others = [each for each in found if words(each.header) != ["pad"] or each.meaning.is_named]
        is_english = all(each.meaning.is_english for each in self._found["systolic"])
        if is_english and any(not each.meaning.occasion for each in others):
            self._found["diastolic"] = others

    def _recognise_named(self) -> None:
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
    return FileRefusedError(
        f"line {line}: {name} may hold a further pressure; to have it read, give "
        f"--column {role}={name}, and name the others likewise, or give --column ignore={name}"
    )


def _spelling(header: str) -> str:
    return header if is_a_place_name(header) else " ".join(words(header)) or header.strip()
