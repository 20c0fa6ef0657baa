"""This module says which measure a FHIR Observation, or one of its components, is coded as.

Three code systems are known: LOINC, SNOMED CT and IEEE 11073. A `Codes` lists a meaning's codes in
that order, separated by spaces. A "part" is an Observation or one of its components.
"""

import re

from patients.formats.fhir.json_stream import Json, objects_at, text_at
from patients.measures import TABLE, Codes

# Besides a measure, a code may mean a blood pressure panel, the mean arterial pressure, or the
# cuff's irregular-beat mark.
PANEL, MEAN, IRREGULAR = "panel", "mean", "irregular"

PANEL_CODES = Codes(
    "85354-9 55284-4 35094-2", "75367002 163020007 163035008 163034007 163033001", "150020"
)
_CODES = {
    PANEL: PANEL_CODES,
    MEAN: Codes("8478-0 76536-2", "6797001", "150023"),
    # The last is the bit for an irregular pulse in a cuff's measurement status.
    IRREGULAR: Codes("", "361137007 61086009", "8410608.2"),
    **{name: measure.codes for name, measure in TABLE.items()},
}
# The addresses by which a coding may name each system, without "http://" or "https://".
_SYSTEMS = {
    # LOINC's codes have a shape of their own, so one with no system is still unmistakable.
    "loinc": ("loinc.org", "urn:oid:2.16.840.1.113883.6.1", ""),
    "snomed": ("snomed.info/sct", "urn:oid:2.16.840.1.113883.6.96"),
    "ieee_11073": (
        "urn:iso:std:iso:11073:10101",
        "urn:oid:2.16.840.1.113883.6.24",
        "hl7.org/fhir/uv/phd/CodeSystem/ASN1ToHL7",
        "terminology.hl7.org/CodeSystem/ASN1ToHL7",
    ),
}
_MEANINGS = {
    (system, code): meaning
    for name, systems in _SYSTEMS.items()
    for system in systems
    for meaning, codes in _CODES.items()
    for code in getattr(codes, name).split()
}


def codings_of(part: Json) -> list[Json]:
    return objects_at(part.get("code"), "coding")


def meaning_of_code(part: Json) -> str | None:
    """Return what a part's `code` means: a measure, PANEL, MEAN or None."""
    meaning = meaning_of_concept(part.get("code"))
    return None if meaning == IRREGULAR else meaning


def meaning_of_concept(concept: object) -> str | None:
    """Return what a CodeableConcept means. Of several codings, PANEL and IRREGULAR come last."""
    found = []
    for coding in objects_at(concept, "coding"):
        system = re.sub("^https?://", "", text_at(coding, "system")).rstrip("/")
        meaning = _MEANINGS.get((system, text_at(coding, "code").strip()))
        if meaning:
            found.append(meaning)
    return min(found, key=lambda each: each in (PANEL, IRREGULAR), default=None)
