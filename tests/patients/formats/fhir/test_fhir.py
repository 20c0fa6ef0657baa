import io
import json

import pytest

from patients.formats.files import open_readings
from patients.formats.rows import FileRefusedError, Refusal, Retraction, Row, Skipped
from patients.measures import Values
from tests.patients.formats.reading import at, read
from tests.patients.ingest.importing import coded, ndjson, observation, pressure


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
        (observation(coded("8480-6", "200 or so")), Refusal, "not a usable number"),
        (observation(coded("8480-6", 120, "kg")), Refusal, "unknown unit"),
        (observation(coded("29463-7", 80, "")), Refusal, "no unit"),
        (observation(coded("85354-9"), valueString="190/100"), Refusal, "valueQuantity"),
        (pressure(120, effectiveDateTime=None), Refusal, "no effectiveDateTime"),
        (pressure(120, effectiveDateTime="2026-03"), Refusal, "not a date"),
        (pressure(120, resourceType="observation"), Refusal, "is not 'Observation'"),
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


def coded_in(system, code, value, **names):
    coding = {"system": system, "code": code, **names}
    return coded(code, value) | {"code": {"coding": [coding]}}


@pytest.mark.parametrize(
    ("system", "panel", "high", "low"),
    [
        ("http://snomed.info/sct", "163020007", "72313002", "1091811000000102"),
        ("urn:oid:2.16.840.1.113883.6.96", "163035008", "407554009", "407555005"),
        ("urn:iso:std:iso:11073:10101", "150020", "150021", "150022"),
    ],
)
def test_the_codes_of_other_systems(system, panel, high, low):
    halves = [coded_in(system, low, 130), coded_in(system, high, 170)]
    assert only(observation(coded_in(system, panel, None), component=halves)).values[:2] == (
        170,
        130,
    )


def test_a_coding_that_names_a_measure_outranks_that_of_a_panel():
    half = observation(coded("35094-2", 100))
    half["code"]["coding"].append({"system": "http://snomed.info/sct", "code": "271650006"})
    assert only(half).values == Values(diastolic=100)


def test_a_pressure_under_an_unknown_code_is_never_passed_over():
    local = coded_in("urn:local", "7", 182, display="Systolic blood pressure")
    oxygen = coded_in("urn:local", "8", 95, display="Oxygen partial pressure")
    panel = observation(coded("85354-9"), component=[local, coded("8462-4", 95)])

    assert "reads as a blood pressure" in only(observation(local)).reason
    assert "a component in mmHg has code '7'" in only(panel).fault
    assert isinstance(only(observation(oxygen)), Skipped)


def test_a_mean_pressure_is_no_fault_of_a_panel():
    panel = observation(coded("85354-9"), component=[coded("8480-6", 130), coded("8478-0", 95)])
    assert only(panel).values == Values(130)


def test_a_deletion_withdraws_the_version_before_it():
    deletion = {"request": {"method": "DELETE", "url": "Observation/one/_history/2"}}
    earlier = {"resource": pressure(190, meta={"versionId": "1"})}

    retraction, row = read(json.dumps(bundle(deletion, earlier)))

    assert (type(retraction), retraction.patient) == (Retraction, "ada")
    assert retraction.version.name == row.version.name
    assert retraction.version.rank > row.version.rank
    assert only(bundle(deletion), patient="ada") == retraction
    assert "names no patient" in only(bundle(deletion)).reason
    bobs = {"resource": pressure(190, subject={"reference": "Patient/bob"})}
    assert "several patients" in read(json.dumps(bundle(deletion, earlier, bobs)))[0].reason


def test_versions_that_are_named_and_not_counted_go_by_their_time():
    sent = [("final", "f3"), ("corrected", "c2"), ("final", "a1")]
    ranks = [
        only(
            pressure(120, status=status, meta={"versionId": name, "lastUpdated": time})
        ).version.rank
        for hour, (status, name) in enumerate(sent)
        for time in [f"2026-03-04T1{hour}:00:00Z"]
    ]
    assert ranks[0] < ranks[1] < ranks[2]


def test_contained_halves_share_the_time_of_their_panel():
    halves = [
        {"resourceType": "Observation", "id": code, "status": "final", **coded(code, value)}
        for code, value in [("8480-6", 171), ("8462-4", 99)]
    ]
    rows = read(json.dumps(observation(coded("85354-9"), contained=halves)))
    assert [row.values for row in rows if isinstance(row, Row)] == [Values(171, 99)]


def test_the_report_says_that_a_search_has_more_pages():
    page = bundle({"resource": pressure(120)}) | {"link": [{"relation": "next", "url": "x"}]}
    with open_readings(io.BytesIO(json.dumps(page).encode())) as file:
        assert "next page" in file.notes[0]
