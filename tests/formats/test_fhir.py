import json

import pytest

from patients.formats.rows import FileRefusedError, Refusal, Row, Skipped, Values
from tests.formats.reading import at, read
from tests.imports.importing import coded, ndjson, observation, pressure


def only(resource, **options):
    (item,) = read(json.dumps(resource), **options)
    return item


def bundle(*entries):
    return {"entry": list(entries), "resourceType": "Bundle"}


@pytest.mark.parametrize(
    ("resource", "values"),
    [
        (pressure(134, 86), Values(134, 86)),
        (pressure(134, 86) | coded("55284-4"), Values(134, 86)),
        (pressure(134, None), Values(134)),
        (observation(coded("8480-6", 20, "kPa")), Values(150.012)),
        (observation(coded("8462-4", 86)), Values(diastolic=86)),
        (observation(coded("8867-4", 44, "{beats}/min")), Values(pulse=44)),
        (observation(coded("29463-7", 185, "[lb_av]")), Values(weight_kg=83.915)),
        (observation(coded("29463-7", 81400, "g")), Values(weight_kg=81.4)),
    ],
)
def test_codes_and_units_decide(resource, values):
    row = only(resource)
    assert (row.patient, row.measured_at, row.values) == ("ada", at("2026-03-04T07:30Z"), values)


@pytest.mark.parametrize(
    ("resource", "kind", "cause"),
    [
        (observation(coded("8480-6", 200, comparator=">")), Refusal, "'> 200' is a bound"),
        (observation(coded("8480-6", "200")), Refusal, "not a usable number"),
        (observation(coded("8480-6", 120, "kg")), Refusal, "unknown unit"),
        (observation(coded("29463-7", 80, "")), Refusal, "no unit"),
        (observation(coded("85354-9"), valueString="190/100"), Refusal, "valueQuantity"),
        (pressure(120, effectiveDateTime=None), Refusal, "no effectiveDateTime"),
        (pressure(120, effectiveDateTime="2026-03"), Refusal, "not a date"),
        (pressure(120, status="done"), Refusal, "status 'done'"),
        (pressure(120, subject={"reference": "Group/1"}), Refusal, "not a Patient"),
        (pressure(120, subject={"reference": "urn:uuid:1"}), Refusal, "--patient"),
        (pressure(120, focus=[{"reference": "Patient/baby"}]), Refusal, "focus"),
        (pressure(120, modifierExtension=[{}]), Refusal, "modifierExtension"),
        (pressure(None, None), Skipped, "no value"),
        (observation(coded("8478-0", 90)), Skipped, "'8478-0'"),
        (observation({"code": {"text": "Systolic"}}), Skipped, "no code"),
    ],
)
def test_an_observation_that_gives_no_reading_says_why(resource, kind, cause):
    item = only(resource)
    assert isinstance(item, kind)
    assert cause in item.reason


def test_a_bundle_resolves_a_subject_that_comes_later_and_refuses_by_line():
    subject = {"subject": {"reference": "urn:uuid:7"}}
    text = json.dumps(
        bundle(
            {"resource": bundle({"resource": pressure(120, **subject)})},
            {"resource": pressure(1200, **subject)},
            {"fullUrl": "urn:uuid:7", "resource": {"resourceType": "Patient", "id": "bob"}},
        ),
        indent=1,
    )
    row, refusal, skipped = read(text)
    assert (row.patient, type(skipped)) == ("bob", Skipped)
    assert "1200" in refusal.reason
    assert '"resource"' in text.splitlines()[refusal.line]


def test_a_broken_line_of_ndjson_costs_only_itself():
    good = ndjson(pressure(120))
    rows = read(good[:50] + "\n" + good + "\n" + ndjson(bundle({"resource": pressure(130)})))
    assert [(type(row), row.line) for row in rows] == [(Refusal, 1), (Row, 2), (Row, 4)]


def test_a_broken_bundle_is_refused_whole():
    with pytest.raises(FileRefusedError, match="line 1: the JSON is broken"):
        read(json.dumps(bundle({"resource": pressure(120)}))[:-3])


def test_the_patient_option_replaces_one_subject_but_never_merges_two():
    bob = pressure(120, subject={"reference": "https://example.org/Patient/bob/_history/2"})
    assert only(bob, patient="eve").patient == "eve"
    rows = read(json.dumps([pressure(120), bob]), patient="eve")
    assert [row.patient for row in rows] == ["ada", "bob"]


def test_only_a_named_device_makes_the_entry_known():
    assert only(pressure(120)).entry == "unknown"
    assert only(pressure(120, device={"reference": "Device/1"})).entry == "device"
