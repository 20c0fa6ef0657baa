"""Readings as a decoded JSON list of objects with the plain layout's columns."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from patients.formats.cells import parse_row
from patients.formats.headers import meaning_of, words
from patients.formats.rows import COLUMNS, Parsed, Refusal, Row, Skipped
from patients.formats.units import SIDE_MEASURES, SIZES, unit_name
from patients.formats.values import despite, parse_value
from patients.measures import MEASURES, WEIGHT
from patients.refusals import RowError, quoted

_FIELDS = (*COLUMNS, "entry")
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
    faults = [
        RowError(
            f"the field {quoted(name)} is not read; send systolic and diastolic in mmHg, "
            f"and {WEIGHT} in kilograms"
        )
        for name, value in item.items()
        if name not in _FIELDS and _must_be_read(name, _as_text(value))
    ]
    if faults:
        # The field may give the weight another unit.
        cells[WEIGHT] = ""
    for measure in SIDE_MEASURES:
        try:
            parse_value(measure, cells[measure])
        except RowError as error:
            faults.append(error)
            cells[measure] = ""
    row = parse_row(number, cells)
    if not isinstance(row, Row):
        return Refusal(number, str(faults[0])) if faults and isinstance(row, Skipped) else row
    try:
        return replace(row, fault=despite(faults, row.values))
    except RowError as error:
        return Refusal(number, str(error))


def _must_be_read(name: str, text: str) -> bool:
    """Whether the field holds a pressure or a weight, or a unit other than the stored one."""
    every = words(name)
    rest = [word for word in every if word not in _UNIT_WORDS]
    meaning = meaning_of(name) or meaning_of(" ".join(rest))
    if not (text.strip() and meaning):
        return False
    if meaning.role == "unit" or (meaning.role in SIZES and rest != every):
        return not any(sizes.get(unit_name(text)) == 1 for sizes in SIZES.values())
    return meaning.role in SIZES and meaning.role != "pulse"


def _as_text(value: object) -> str:
    if isinstance(value, list | dict):
        return "[…]" if isinstance(value, list) else "{…}"
    return "" if value is None else value if isinstance(value, str) else json.dumps(value)
