"""What tells a stored version from a new one. Every value here was taken from release 0.2.0."""

from datetime import datetime

import pytest

from patients.formats.rows import digest_of
from patients.measures import Values
from tests.patients.formats.reading import read
from tests.patients.ingest.importing import ndjson, pressure

A, WHEN = "Observation/a", "2026-03-04T07:30"


@pytest.mark.parametrize(
    ("name", "measured_at", "values", "digest"),
    [
        (A, f"{WHEN}Z", Values(134, 86, 61, 80.5), "91ce03904fa4a2810e84f851e60c2b65"),
        (
            A,
            "2026-03-04T08:30+01:00",
            Values(134.0, 86, 61, 80.5),
            "91ce03904fa4a2810e84f851e60c2b65",
        ),
        (A, WHEN, Values(134, 86), "90e892952eae66f0e0eb3345bf162d67"),
        (
            "Observation/é",
            f"{WHEN}:00.25Z",
            Values(weight_kg=80.123),
            "2a6ebce3631c5ad23cd99829a37265f2",
        ),
        ("", f"{WHEN}Z", Values(pulse=61), "de8ede6c7585e0cf7c98e53eec1e0923"),
    ],
)
def test_a_digest_never_changes(name, measured_at, values, digest):
    assert digest_of(name, datetime.fromisoformat(measured_at), values) == digest


@pytest.mark.parametrize(
    ("fields", "name", "rank"),
    [
        ({}, "Observation/one", "final"),
        ({"status": "preliminary"}, "Observation/one", "draft"),
        ({"status": "entered-in-error"}, "Observation/one", "withdrawn"),
        ({"meta": {"versionId": "2"}}, "Observation/one", "revised 0000000002"),
        (
            {"status": "entered-in-error", "meta": {"versionId": "3"}},
            "Observation/one",
            "revised 0000000003 withdrawn",
        ),
        (
            {"status": "corrected", "issued": "2026-03-05T09:00:00+01:00"},
            "Observation/one",
            "revised 0000000000 20260305T080000.000000",
        ),
        ({"id": "", "identifier": [{"system": "urn:cuff", "value": "7"}]}, "urn:cuff|7", "final"),
        (
            {"id": "a#b"},
            "1395127165223671b98cf44b4037d0295d6a7d69db3a7ecbc15d418cbd4a94ff",
            "final",
        ),
    ],
)
def test_an_observations_name_and_rank_never_change(fields, name, rank):
    (sent,) = read(ndjson(pressure(120, **fields)))
    assert (sent.version.name, sent.version.rank) == (name, rank)
