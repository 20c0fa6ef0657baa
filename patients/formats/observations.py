"""One FHIR Observation as a row. Codes and units decide, never position or display text."""

import hashlib
import re
from datetime import UTC, datetime
from typing import Any

from patients.formats.json_stream import LONGEST_TEXT, Entry, Json
from patients.formats.rows import (
    DRAFT,
    ORIGINAL,
    WITHDRAWAL,
    Retraction,
    Row,
    RowError,
    Skipped,
    Values,
    Version,
    quoted,
)
from patients.formats.times import parse_time
from patients.formats.units import unit_name
from patients.formats.values import SIDE_MEASURES, checked, convert, despite

_PANEL = "panel"
_CODES = {
    "loinc.org": {
        **dict.fromkeys(("85354-9", "55284-4", "35094-2"), _PANEL),
        **dict.fromkeys(("8480-6", "8459-0", "8460-8", "8461-6"), "systolic"),
        **dict.fromkeys(("8462-4", "8453-3", "8454-1", "8455-8"), "diastolic"),
        "8867-4": "pulse",
        **dict.fromkeys(("29463-7", "3141-9"), "weight_kg"),
    },
    "snomed.info/sct": {
        "75367002": _PANEL,
        "271649006": "systolic",
        "271650006": "diastolic",
        **dict.fromkeys(("364075005", "78564009"), "pulse"),
        "27113001": "weight_kg",
    },
}
_FIRST_VERSIONS = ("final", "unknown", "registered", "preliminary")
_CORRECTIONS = ("amended", "corrected")
_WITHDRAWALS = ("entered-in-error", "cancelled")
_LONGEST_NAME = 150


def text_at(value: object, *path: str) -> str:
    """The text at a path, or none if the resource has another shape."""
    found = _at(value, *path)
    return found[:LONGEST_TEXT].encode(errors="replace").decode() if isinstance(found, str) else ""


def objects_at(value: object, key: str) -> list[Json]:
    found = _at(value, key)
    return [each for each in found if isinstance(each, dict)] if isinstance(found, list) else []


def is_kept(observation: Json) -> bool:
    return any(map(_measure, [observation, *objects_at(observation, "component")]))


def why_not_kept(observation: Json) -> str:
    codes = [text_at(each, "code") for each in objects_at(observation.get("code"), "coding")]
    return f"code {quoted(codes[0])} is not a measure that is kept" if codes else "it has no code"


def parse_observation(entry: Entry, patient: str) -> Row | Retraction | Skipped:
    observation = entry.resource
    status = text_at(observation, "status")
    if status not in (*_FIRST_VERSIONS, *_CORRECTIONS, *_WITHDRAWALS):
        raise RowError(f"status {quoted(status)} is not one of an Observation")
    if observation.get("modifierExtension"):
        raise RowError("a modifierExtension may change what the Observation means")
    version = _version(entry, status)
    if status in _WITHDRAWALS:
        if version:
            return Retraction(entry.line, patient, version)
        raise RowError(f"it is {status}, but has no id or identifier by which to withdraw it")
    values, faults = _values(observation)
    fault = despite(faults, values)
    if not any(values):
        if version and status in _CORRECTIONS:
            return Retraction(entry.line, patient, version)
        return Skipped(entry.line, "the Observation has no value")
    by_device = "device" if observation.get("device") else "unknown"
    return Row(entry.line, patient, _effective(observation), values, by_device, version, fault)


def _at(value: object, *path: str) -> Any:
    for key in path:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _measure(part: Json) -> str | None:
    for coding in objects_at(part.get("code"), "coding"):
        system = re.sub("^https?://", "", text_at(coding, "system")).rstrip("/")
        # LOINC's codes have a shape of their own, so one with no system is still unmistakable.
        codes = _CODES.get(
            "loinc.org" if system in ("", "urn:oid:2.16.840.1.113883.6.1") else system
        )
        if codes and (measure := codes.get(text_at(coding, "code").strip())):
            return measure
    return None


def _values(observation: Json) -> tuple[Values, list[RowError]]:
    """With the faults of any pulse or weight that is left out."""
    found: dict[str, float] = {}
    faults = []
    for part in (observation, *objects_at(observation, "component")):
        measure = _measure(part)
        stated = [key for key in part if key.startswith("value")]
        if not (measure and stated):
            continue
        if measure == _PANEL and part is observation and part.get("component"):
            continue
        try:
            if measure == _PANEL or stated != ["valueQuantity"]:
                raise RowError(
                    f"{quoted(stated[0])} cannot be read; each measure needs a valueQuantity"
                )
            value = _quantity(measure, part["valueQuantity"])
        except RowError as error:
            if measure not in SIDE_MEASURES:
                raise
            faults.append(error)
            continue
        if value and found.setdefault(measure, value) != value:
            raise RowError(f"{measure} is given twice, as {found[measure]:g} and {value:g}")
    components = objects_at(observation, "component")
    if not (found or faults) and any(
        "valueQuantity" in each and not _measure(each) for each in components
    ):
        raise RowError("no component has the code of a measure, such as 8480-6")
    return checked(Values(**found)), faults


def _quantity(measure: str, quantity: object) -> float | None:
    number = _at(quantity, "value")
    if number is None and isinstance(quantity, dict):
        return None
    if isinstance(number, bool) or not isinstance(number, int | float) or abs(number) > 1e9:
        raise RowError(f"{measure} {quoted(str(number))} is not a usable number")
    if comparator := _at(quantity, "comparator"):
        raise RowError(
            f"{measure} {quoted(f'{comparator} {number:g}')} is a bound and not a value; "
            "it may be urgent, so have it measured again"
        )
    # UCUM's braces hold a remark, as in {beats}/min.
    code = re.sub(r"\{\w*\}", "", text_at(quantity, "code"))
    is_ucum = "unitsofmeasure" in (text_at(quantity, "system") or "unitsofmeasure")
    unit = (is_ucum and unit_name(code)) or unit_name(text_at(quantity, "unit"))
    if not unit and measure == "weight_kg":
        raise RowError(f"weight {number:g} has no unit")
    return convert(measure, number, unit) if number else None


def _effective(observation: Json) -> datetime:
    paths = [["effectiveDateTime"], ["effectiveInstant"]]
    paths += [["effectivePeriod", end] for end in ("start", "end")]
    if text := next(filter(None, (text_at(observation, *path) for path in paths)), None):
        return parse_time(text)
    raise RowError("the Observation has no effectiveDateTime")


def _version(entry: Entry, status: str) -> Version | None:
    observation = entry.resource
    names = [f"Observation/{name}" for name in [text_at(observation, "id")] if name]
    names += [
        f"{text_at(each, 'system')}|{value}"
        for each in objects_at(observation, "identifier")
        if (value := text_at(each, "value"))
    ]
    if not (name := next(iter(names), entry.url)):
        return None
    if len(name) > _LONGEST_NAME or "#" in name or not name.isprintable():
        name = hashlib.sha256(name.encode(errors="replace")).hexdigest()
    return Version(name, _rank(observation, status))


def _rank(observation: Json, status: str) -> str:
    version_id = text_at(observation, "meta", "versionId")
    number = int(version_id) if re.fullmatch("[0-9]{1,10}", version_id) else 0
    if status in _WITHDRAWALS:
        # With a number it gives way to a later version; with none, nothing can be later.
        return f"revised {number:010} {WITHDRAWAL}" if number else WITHDRAWAL
    # A server counts an update as a version even if its status stays final.
    if status in _CORRECTIONS or number > 1:
        return f"revised {number:010} {_when_revised(observation)}".strip()
    return DRAFT if status in ("registered", "preliminary") else ORIGINAL


def _when_revised(observation: Json) -> str:
    text = text_at(observation, "meta", "lastUpdated") or text_at(observation, "issued")
    try:
        moment = parse_time(text)
        return f"{moment.replace(tzinfo=moment.tzinfo or UTC).astimezone(UTC):%Y%m%dT%H%M%S.%f}"
    except (RowError, OverflowError):
        return ""
