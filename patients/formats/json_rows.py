"""Readings as a decoded JSON list of objects with the plain layout's columns."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

from patients.formats.annotations import MARK, NOTE
from patients.formats.cells import parse_row
from patients.formats.headers import meaning_of, words
from patients.formats.rows import COLUMNS, Parsed, Refusal, Skipped
from patients.formats.units import PRESSURE_ROLES, SIZES, unit_name
from patients.formats.values import Faults, may_be_urgent, parse_value
from patients.measures import MEASURES, TABLE, WEIGHT, Values
from patients.refusals import RowError, quoted

_FIELDS = (*COLUMNS, "entry", MARK, NOTE)
_SEND = "send " + ", ".join(f"{name} in {measure.unit}" for name, measure in TABLE.items())
_UNIT_WORDS = {"unit", "units", "uom"}


def parse_json_rows(items: Sequence[object], *, patient: str) -> Iterator[Parsed]:
    """Rows count from 1. All belong to `patient`; one that names another is refused."""
    for number, item in enumerate(items, start=1):
        if not isinstance(item, dict):
            yield Refusal(number, "a reading must be an object")
            continue
        cells = {name: _as_text(item.get(name)) for name in _FIELDS}
        if cells["patient"] not in ("", patient):
            yield Refusal(number, f"patient {quoted(cells['patient'])} is not the one addressed")
            continue
        row = _parse(number, cells | {"patient": patient}, item)
        # A sender that misspells its fields must not be told that all is well.
        if isinstance(row, Skipped):
            row = Refusal(number, f"none of {', '.join(MEASURES)} has a value")
        yield row


def ignored_fields(items: Sequence[object]) -> list[str]:
    names = {name for item in items if isinstance(item, dict) for name in item}
    return sorted(name.encode(errors="replace").decode() for name in names - set(_FIELDS))


def _parse(number: int, cells: dict[str, str], item: Mapping[str, object]) -> Parsed:
    faults: Faults = {}
    for name, value in item.items():
        if name not in _FIELDS and (role := _misnamed(name, _as_text(value))):
            faults[f"field {name}"] = RowError(f"the field {quoted(name)} is not read; {_SEND}")
            if role in (WEIGHT, "unit"):
                # The field may give the weight another unit.
                cells[WEIGHT] = ""
    return parse_row(number, cells, faults=faults)


def _misnamed(name: str, text: str) -> str | None:
    """Return the role of an unknown field that must not be ignored in silence: a pressure, a
    weight, any value that may be urgent, or a unit other than the stored one."""
    every = words(name)
    rest = [word for word in every if word not in _UNIT_WORDS]
    meaning = meaning_of(name) or meaning_of(" ".join(rest))
    if not (text.strip() and meaning):
        return None
    role = meaning.role
    if role == "unit" or (role in SIZES and rest != every):
        return None if any(each.get(unit_name(text)) == 1 for each in SIZES.values()) else "unit"
    if role in (*PRESSURE_ROLES, WEIGHT):
        return role
    with suppress(RowError):
        if role in SIZES and may_be_urgent(Values(**{role: parse_value(role, text)})):
            return role
    return None


def _as_text(value: object) -> str:
    if isinstance(value, list | dict):
        return "[…]" if isinstance(value, list) else "{…}"
    return "" if value is None else value if isinstance(value, str) else json.dumps(value)
