"""This module turns one FHIR Observation into a row.

Codes and units decide what a value is, never its position or its display text.

A "part" is the Observation or one of its components. A "fault" says why one value was left out of a
row that is still kept. A "rank" is a text by which the versions of one Observation sort, oldest
first: "draft", "final", "revised NUMBER TIME", "withdrawn".
"""

import re
from datetime import UTC, datetime

from patients.formats.annotations import joined_notes
from patients.formats.fhir.codes import MEAN, PANEL, codings_of, meaning_of_code
from patients.formats.fhir.json_stream import Entry, Json, objects_at, text_at, value_at
from patients.formats.fhir.marks import has_mark
from patients.formats.headers import meaning_of
from patients.formats.rows import DRAFT, ORIGINAL, WITHDRAWAL, Retraction, Row, Skipped, Version
from patients.formats.senders import storable
from patients.formats.times.parsing import parse_time
from patients.formats.units import PRESSURE_ROLES, SIDE_MEASURES, unit_name
from patients.formats.values import Faults, convert, is_a_code_for_no_value, salvage
from patients.measures import WEIGHT, Values
from patients.refusals import RowError, quoted

_FIRST_VERSIONS = ("final", "unknown", "registered", "preliminary")
_DECIMAL = re.compile(r"\s*-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?\s*")
CORRECTED_STATUSES = ("amended", "corrected")
# LOINC's "Symptom" and "Annotation comment".
_NOTE_CODES = ("75325-1", "48767-8")
WITHDRAWN_STATUSES = ("entered-in-error", "cancelled")


def is_kept(observation: Json) -> bool:
    """Return whether the Observation, or one of its components, is of a measure that is stored."""
    parts = [observation, *objects_at(observation, "component")]
    return any(map(_measure, parts)) or bool(_symptom(observation))


def passed_over(line: int, observation: Json) -> Skipped:
    """Return why an Observation that is not kept is skipped.

    Raise RowError if its text calls it a blood pressure, under a code of the sender's own.
    """
    for part in (observation, *objects_at(observation, "component")):
        names = [text_at(part, "code", "text"), *(text_at(c, "display") for c in codings_of(part))]
        if _is_an_unknown_pressure(part) and any(
            meaning and meaning.role in PRESSURE_ROLES for meaning in map(meaning_of, names)
        ):
            raise RowError(
                f"it reads as a blood pressure, but has {_code_of(part) or 'no code'}; "
                "send LOINC 8480-6 and 8462-4"
            )
    if has_mark(observation):
        return Skipped(line, "an irregular-beat mark, put on the file's readings of its time")
    code = _code_of(observation)
    return Skipped(line, f"{code} is not a measure that is kept" if code else "it has no code")


def parse_observation(entry: Entry, patient: str, source: str = "") -> Row | Retraction | Skipped:
    """Return the Observation as a row or a withdrawal, or raise RowError."""
    observation = entry.resource
    status = text_at(observation, "status")
    if status not in (*_FIRST_VERSIONS, *CORRECTED_STATUSES, *WITHDRAWN_STATUSES):
        raise RowError(f"status {quoted(status)} is not one of an Observation")
    if observation.get("modifierExtension"):
        raise RowError("a modifierExtension may change what the Observation means")
    version = _version(entry, status, source)
    if status in WITHDRAWN_STATUSES:
        if version:
            return _retraction(entry, patient, version)
        raise RowError(f"it is {status}, but has no id or identifier by which to withdraw it")
    values, fault = salvage(*_values(observation))
    note = joined_notes([_symptom(observation), *_notes(observation)])
    if not (any(values.in_order()) or _symptom(observation)):
        # A correction that has no value takes back the earlier one.
        if version and status in CORRECTED_STATUSES:
            return _retraction(entry, patient, version)
        if not note:
            return Skipped(entry.line, "the Observation has no value")
    by_device = "device" if observation.get("device") else "unknown"
    measured_at, irregular = effective_time(observation), has_mark(observation)
    return Row(entry.line, patient, measured_at, values, by_device, version, fault, irregular, note)


def _notes(observation: Json) -> list[str]:
    return [text_at(each, "text") for each in objects_at(observation, "note")]


def _symptom(observation: Json) -> str:
    """Return the words of an Observation that reports a symptom or a comment, or else ""."""
    if not any(text_at(each, "code") in _NOTE_CODES for each in codings_of(observation)):
        return ""
    coded = observation.get("valueCodeableConcept")
    displays = [text_at(each, "display") for each in objects_at(coded, "coding")]
    stated = text_at(observation, "valueString") or text_at(coded, "text")
    return stated or joined_notes(displays) or joined_notes(_notes(observation))


def _retraction(entry: Entry, patient: str, version: Version) -> Retraction:
    try:
        return Retraction(entry.line, patient, version, measured_at=effective_time(entry.resource))
    except RowError:
        return Retraction(entry.line, patient, version)


def _measure(part: Json) -> str | None:
    meaning = meaning_of_code(part)
    return None if meaning == MEAN else meaning


def _unit(quantity: object) -> str:
    """Return a quantity's unit: its code in UCUM (FHIR's system of units), else its free text."""
    # UCUM's braces hold a remark, as in {beats}/min.
    code = re.sub(r"\{\w*\}", "", text_at(quantity, "code"))
    is_ucum = "unitsofmeasure" in (text_at(quantity, "system") or "unitsofmeasure")
    return (is_ucum and unit_name(code)) or unit_name(text_at(quantity, "unit"))


def _is_an_unknown_pressure(part: Json) -> bool:
    return not meaning_of_code(part) and _unit(part.get("valueQuantity")) == "mmhg"


def _code_of(part: Json) -> str:
    codes = [quoted(text_at(each, "code")) for each in codings_of(part)]
    return f"code {' or '.join(codes[:3])}" if codes else ""


def _values(observation: Json) -> tuple[Values, Faults]:
    """Return the values, and the faults of those that were left out."""
    found: dict[str, float] = {}
    faults: Faults = {}
    for part in (observation, *objects_at(observation, "component")):
        measure = _measure(part)
        stated = [key for key in part if key.startswith("value")]
        if not (measure and stated):
            continue
        if measure == PANEL and part is observation and part.get("component"):
            continue
        try:
            if measure == PANEL or stated != ["valueQuantity"]:
                raise RowError(
                    f"{quoted(stated[0])} cannot be read; each measure needs a valueQuantity"
                )
            value = _quantity(measure, part["valueQuantity"])
        except RowError as error:
            faults["pressure" if measure == PANEL else measure] = error
            continue
        if value and found.setdefault(measure, value) != value:
            raise RowError(f"{measure} is given twice, as {found[measure]:g} and {value:g}")
    components = objects_at(observation, "component")
    if not (found or faults) and any(
        "valueQuantity" in each and not _measure(each) for each in components
    ):
        raise RowError("no component has the code of a measure, such as 8480-6")
    if not {"systolic", "diastolic"} <= found.keys():
        for code in map(_code_of, filter(_is_an_unknown_pressure, components)):
            faults[code] = RowError(
                f"a component in mmHg has {code or 'no code'}, which is not known"
            )
    return Values(**found), faults


def _quantity(measure: str, quantity: object) -> float | None:
    """Return a valueQuantity in the stored unit, or None if it stands for no value."""
    number = value_at(quantity, "value")
    if number is None and isinstance(quantity, dict):
        return None
    # FHIR wants a JSON number, but converters from XML and CSV write "147".
    if isinstance(number, str) and _DECIMAL.fullmatch(number):
        number = float(number)
    if isinstance(number, bool) or not isinstance(number, int | float) or abs(number) > 1e9:
        raise RowError(f"{measure} {quoted(str(number))} is not a usable number")
    comparator = value_at(quantity, "comparator")
    if comparator:
        raise RowError(
            f"{measure} {quoted(f'{comparator} {number:g}')} is a bound and not a value; "
            "it may be urgent, so have it measured again"
        )
    unit = _unit(quantity)
    if not unit and measure == WEIGHT:
        raise RowError(f"weight {number:g} has no unit")
    # A device's code for a failed measurement, such as 9999, means "no value" for the measures
    # other than pressure. A sender can leave a pressure out, so there it is reported as a fault.
    is_missing = measure in SIDE_MEASURES and is_a_code_for_no_value(measure, number, unit)
    return None if is_missing or not number else convert(measure, number, unit)


def effective_time(observation: Json) -> datetime:
    """Return when the Observation was measured, or raise RowError if it does not say."""
    paths = [["effectiveDateTime"], ["effectiveInstant"]]
    paths += [["effectivePeriod", end] for end in ("start", "end")]
    text = next(filter(None, (text_at(observation, *path) for path in paths)), None)
    if text:
        return parse_time(text)
    raise RowError("the Observation has no effectiveDateTime")


def _version(entry: Entry, status: str, source: str) -> Version | None:
    """Return the Observation's external id and rank, or None if it has no id of any kind.

    The external id is its `id`, else its first identifier, else its `fullUrl`.
    """
    observation = entry.resource
    own_id = text_at(observation, "id")
    names = [(f"Observation/{own_id}", source)] if own_id else []
    for each in objects_at(observation, "identifier"):
        value = text_at(each, "value")
        if value:
            # An identifier with a system is unique whoever sends it, so it gets no source.
            system = text_at(each, "system")
            names.append((f"{system}|{value}", "" if system else source))
    name, source = next(iter(names), (entry.url, ""))
    return Version(storable(name), _rank(observation, status), source=source) if name else None


def _rank(observation: Json, status: str) -> str:
    """Return a text by which the versions of one Observation sort, oldest first."""
    version_id = text_at(observation, "meta", "versionId")
    number = int(version_id) if re.fullmatch("[0-9]{1,10}", version_id) else 0
    if status in WITHDRAWN_STATUSES:
        # A numbered withdrawal can be outranked by a higher version. An unnumbered one cannot.
        return f"revised {number:010} {WITHDRAWAL}" if number else WITHDRAWAL
    is_draft = status in ("registered", "preliminary")
    # Some servers name their versions instead of counting them. Then only the time tells.
    is_named = version_id and not (number or is_draft) and _when_revised(observation)
    # A server counts an update as a version even if its status stays final.
    if status in CORRECTED_STATUSES or number > 1 or is_named:
        return f"revised {number:010} {_when_revised(observation)}".strip()
    return DRAFT if is_draft else ORIGINAL


def revision_rank(*, after: str, at: datetime) -> str:
    """Return the rank of a correction that was made at this time, and that outranks `after`."""
    number = re.match(r"revised (\d{10})", after)
    rank = f"revised {number[1] if number else 0:0>10} {_sortable(at)}"
    # If that does not outrank `after`, take the next version number. This happens when `after` has
    # a later time, by its sender's clock, or is a numbered withdrawal.
    return rank if rank > after or not number else f"revised {int(number[1]) + 1:010}"


def _sortable(moment: datetime) -> str:
    return f"{moment.replace(tzinfo=moment.tzinfo or UTC).astimezone(UTC):%Y%m%dT%H%M%S.%f}"


def _when_revised(observation: Json) -> str:
    """Return when this version was made, as a text that sorts by time, or ""."""
    text = text_at(observation, "meta", "lastUpdated") or text_at(observation, "issued")
    try:
        return _sortable(parse_time(text))
    except (RowError, OverflowError):
        return ""
