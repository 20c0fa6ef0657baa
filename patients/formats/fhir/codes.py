"""Which measure a FHIR Observation, or one of its components, is coded as."""

import re

from patients.formats.fhir.json_stream import Json, objects_at, text_at

PANEL, MEAN = "panel", "mean"

_LOINC = {
    PANEL: "85354-9 55284-4 35094-2",
    "systolic": "8480-6 8459-0 8460-8 8461-6 76534-7",
    "diastolic": "8462-4 8453-3 8454-1 8455-8 76535-4",
    MEAN: "8478-0 76536-2",
    "pulse": "8867-4 8889-8 8893-0 40443-4",
    "weight_kg": "29463-7 3141-9 3142-7 8350-1 8351-9",
}
_SNOMED = {
    PANEL: "75367002 163020007 163035008 163034007 163033001",
    "systolic": "271649006 72313002 407554009 400974009 407556006 1162737008",
    "diastolic": "271650006 1091811000000102 407555005 400975005 407557002 1162735000",
    MEAN: "6797001",
    "pulse": "364075005 78564009",
    "weight_kg": "27113001 363808001",
}
# IEEE 11073, as personal health devices send it.
_MDC = {
    PANEL: "150020",
    "systolic": "150021",
    "diastolic": "150022",
    MEAN: "150023",
    "pulse": "149546",
    "weight_kg": "188736",
}
_SYSTEMS = {
    # LOINC's codes have a shape of their own, so one with no system is still unmistakable.
    ("loinc.org", "urn:oid:2.16.840.1.113883.6.1", ""): _LOINC,
    ("snomed.info/sct", "urn:oid:2.16.840.1.113883.6.96"): _SNOMED,
    ("urn:iso:std:iso:11073:10101", "urn:oid:2.16.840.1.113883.6.24"): _MDC,
}
_MEANINGS = {
    (system, code): meaning
    for systems, table in _SYSTEMS.items()
    for system in systems
    for meaning, codes in table.items()
    for code in codes.split()
}


def codings_of(part: Json) -> list[Json]:
    return objects_at(part.get("code"), "coding")


def meaning_of_code(part: Json) -> str | None:
    """A measure, PANEL or MEAN. Of several codings, one that names a measure tells the most."""
    found = []
    for coding in codings_of(part):
        system = re.sub("^https?://", "", text_at(coding, "system")).rstrip("/")
        if meaning := _MEANINGS.get((system, text_at(coding, "code").strip())):
            found.append(meaning)
    return min(found, key=lambda each: each == PANEL, default=None)
