"""This module reads the readings that the API is sent: a list of JSON objects, already decoded."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from patients.formats.annotations import MARK, NOTE
from patients.formats.cells import parse_row
from patients.formats.headers import meaning_of, words
from patients.formats.rows import (
    COLUMNS,
    WITHDRAWAL,
    Parsed,
    Refusal,
    Retraction,
    Row,
    Skipped,
    Version,
)
from patients.formats.senders import EXTERNAL_ID, storable
from patients.formats.units import PRESSURE_ROLES, SIZES, unit_name
from patients.formats.values import Faults, parse_value
from patients.identifiers import check_identifier, normalise_identifier
from patients.measures import MEASURES, TABLE, WEIGHT, Values, may_be_urgent
from patients.refusals import RowError, quoted

_FIELDS = (*COLUMNS, "entry", MARK, NOTE, "external_id", "version", "withdrawn")
_SEND = "send " + ", ".join(f"{name} in {measure.unit}" for name, measure in TABLE.items())
_UNIT_WORDS = {"unit", "units", "uom"}


def parse_json_rows(
    items: Sequence[object], *, patient: str | None, source: str = ""
) -> Iterator[Parsed]:
    """Yield a row or a refusal for each item, numbered from 1.

    With `patient`, all rows are that patient's, and one that names another is refused. `source` is
    the sender who issued the `external_id`s.
    """
    for number, item in enumerate(items, start=1):
        if not isinstance(item, dict):
            yield Refusal(number, "a reading must be an object")
            continue
        cells = {name: _as_text(item.get(name)) for name in _FIELDS}
        if patient and cells["patient"] not in ("", patient):
            yield Refusal(number, f"patient {quoted(cells['patient'])} is not the one addressed")
            continue
        try:
            row = _parse(number, cells | {"patient": patient or cells["patient"]}, item, source)
        except RowError as error:
            row = Refusal(number, str(error))
        # A sender that misspells its fields must not be told that all is well.
        if isinstance(row, Skipped):
            row = Refusal(
                number, f"none of {', '.join(MEASURES)} has a value, and there is no note"
            )
        yield row


def ignored_fields(items: Sequence[object]) -> list[str]:
    """Return the names of the fields that were sent but are not read."""
    objects = [item for item in items if isinstance(item, dict)]
    names = {name for item in objects for name in item} - set(_FIELDS)
    # With no id, it may be the version of the sender's software.
    if any(item.get("version") and not has_external_id(item) for item in objects):
        names.add("version")
    return sorted(name.encode(errors="replace").decode() for name in names)


def has_external_id(item: object) -> bool:
    return isinstance(item, dict) and bool(_as_text(item.get("external_id")).strip())


def _parse(number: int, cells: dict[str, str], item: Mapping[str, object], source: str) -> Parsed:
    """Return one item as a row or a withdrawal.

    A bad `version` or `external_id` raises RowError, unless the values may be urgent. The row is
    then kept without them, and the fault is reported.
    """
    if _is_withdrawn(cells["withdrawn"]):
        version = _version(item, source, ending=f" {WITHDRAWAL}")
        if not version:
            raise RowError("it is withdrawn, but has no external_id to say what is")
        patient = normalise_identifier(cells["patient"])
        check_identifier(patient)
        return Retraction(number, patient, version)
    faults: Faults = {}
    for name, value in item.items():
        role = None if name in _FIELDS else _misnamed(name, _as_text(value))
        if role:
            faults[f"field {name}"] = RowError(f"the field {quoted(name)} is not read; {_SEND}")
            if role in (WEIGHT, "unit"):
                # The field may give the weight another unit.
                cells[WEIGHT] = ""
    row = parse_row(number, cells, faults=faults)
    if not isinstance(row, Row):
        return row
    try:
        return replace(row, version=_version(item, source))
    except RowError as error:
        if not may_be_urgent(row.values):
            raise
        return replace(row, fault="; ".join(filter(None, [str(error), row.fault])))


def _is_withdrawn(text: str) -> bool:
    if text.lower() not in ("", "false", "0", "true", "1"):
        raise RowError(f"withdrawn {quoted(text)} is not true or false")
    return text.lower() in ("true", "1")


def _version(item: Mapping[str, object], source: str, *, ending: str = "") -> Version | None:
    """Return the item's external id and the rank of its version, or None if it has no id."""
    if not has_external_id(item):
        return None
    id = item["external_id"]
    if type(id) not in (str, int):
        raise RowError("external_id must be text or a whole number")
    text = _as_text(item.get("version")).strip() or "1"
    # Enough digits for a time in microseconds, which some senders count by.
    whole = re.fullmatch(r"([0-9]{1,18})(\.0+)?", text)
    if not whole:
        raise RowError(f"version {quoted(text)} is not a whole number of up to 18 digits")
    name = EXTERNAL_ID + storable(str(id).strip())
    return Version(name, f"revised {int(whole[1]):018}{ending}", source=source)


def _misnamed(name: str, text: str) -> str | None:
    """Return the role of an unknown field that must not be ignored in silence.

    That is a pressure, a weight, any value that may be urgent, or a unit other than the stored one.
    """
    name_words = words(name)
    rest = [word for word in name_words if word not in _UNIT_WORDS]
    meaning = meaning_of(name) or meaning_of(" ".join(rest))
    if not (text.strip() and meaning):
        return None
    role = meaning.role
    if role == "unit" or (role in SIZES and rest != name_words):
        # A unit of size 1 is the stored unit, so ignoring that field does no harm.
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
    if value is None:
        return ""
    return value if isinstance(value, str) else json.dumps(value)
