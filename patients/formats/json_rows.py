"""Readings as a decoded JSON list of objects with the plain layout's columns."""

import json
from collections.abc import Iterator, Sequence

from patients.formats.cells import parse_row
from patients.formats.rows import COLUMNS, MEASURES, Parsed, Refusal, Skipped, quoted

_FIELDS = (*COLUMNS, "entry")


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
        row = parse_row(number, cells | {"patient": patient})
        # A sender that misspells its fields must not be told that all is well.
        if isinstance(row, Skipped):
            row = Refusal(number, f"none of {', '.join(MEASURES)} has a value")
        yield row


def ignored_fields(items: Sequence[object]) -> list[str]:
    names = {name for item in items if isinstance(item, dict) for name in item}
    return sorted(name.encode(errors="replace").decode() for name in names - set(_FIELDS))


def _as_text(value: object) -> str:
    if isinstance(value, list | dict):
        return "[…]" if isinstance(value, list) else "{…}"
    return "" if value is None else value if isinstance(value, str) else json.dumps(value)
