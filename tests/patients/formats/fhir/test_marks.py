import json

import pytest

from patients.formats.rows import Row
from patients.measures import Values
from tests.patients.formats.reading import read
from tests.patients.ingest.importing import coded, ndjson, observation, pressure


def concept(system, code):
    return {"coding": [{"system": system, "code": code}]}


SNOMED = "http://snomed.info/sct"
FINDING = {"code": concept(SNOMED, "361137007")}
BIT = {"code": concept("http://hl7.org/fhir/uv/phd/CodeSystem/ASN1ToHL7", "8410608.2")}
YES, NO = (
    {"valueCodeableConcept": concept("http://terminology.hl7.org/CodeSystem/v2-0136", each)}
    for each in "YN"
)


def status(**fields):
    code = {"code": concept("urn:iso:std:iso:11073:10101", "8410608")}
    return observation(code, **{"id": "status", "component": [BIT | YES]} | fields)


@pytest.mark.parametrize(
    ("component", "irregular"),
    [
        (FINDING | {"valueBoolean": True}, True),
        (FINDING | {"valueBoolean": False}, False),
        (FINDING, True),
        (FINDING | {"dataAbsentReason": {"text": "unknown"}}, False),
        (BIT | YES, True),
        (BIT | NO, False),
        (coded("8884-9") | {"valueCodeableConcept": concept(SNOMED, "61086009")}, True),
        (coded("8884-9") | {"valueCodeableConcept": concept(SNOMED, "271636001")}, False),
        ({"code": {"text": "Irregular heartbeat"}, "valueBoolean": True}, True),
        ({"code": {"text": "Body movement"}, "valueBoolean": True}, False),
    ],
)
def test_a_mark_in_the_panel(component, irregular):
    panel = pressure(150, 92)
    panel["component"].append(component)
    (row,) = read(json.dumps(panel))
    assert (row.values, row.irregular, row.fault) == (Values(150, 92), irregular, "")


@pytest.mark.parametrize(
    ("fields", "irregular"),
    [
        ({}, True),
        ({"effectiveDateTime": "2026-03-04T07:30:00Z"}, True),
        ({"effectiveDateTime": "2026-03-04T07:31:00Z"}, False),
        ({"subject": {"reference": "Patient/bob"}}, False),
        ({"status": "entered-in-error"}, False),
        ({"component": [BIT | NO]}, False),
    ],
)
def test_a_cuffs_status_marks_the_reading_of_its_patient_and_time(fields, irregular):
    found = read(ndjson(pressure(150), status(**fields)))
    assert [each.irregular for each in found if isinstance(each, Row)] == [irregular]


@pytest.mark.parametrize("code", ["2708-6", "59408-5"])
def test_an_oximeters_observation_with_its_notes(code):
    notes = [{"text": "breathless"}, {"text": "x" * 1500}, {"time": "2026"}]
    (row,) = read(json.dumps(observation(coded(code, 86, "%"), note=notes)))
    assert (row.values, row.note) == (Values(spo2=86), "breathless; " + "x" * 1500)


def test_halves_that_are_joined_keep_the_note_of_either():
    upper = observation(coded("8480-6", 150), id=None)
    lower = observation(coded("8462-4", 92), id=None, note=[{"text": "dizzy"}])
    (row,) = read(ndjson(upper, lower))
    assert (row.values, row.note) == (Values(150, 92), "dizzy")
