"""What a request's method, condition and size mean for the Observations in it."""

import json
from datetime import datetime, timedelta

import pytest
from django.db import connection

from patients.formats.rows import Row
from patients.measures import Values
from patients.models import Reading
from patients.security.roles import Role
from telehealth.fhir import delivery, receiving
from tests.clinic import client_for, store
from tests.patients.ingest.importing import active_systolics, coded, observation, pressure
from tests.telehealth.fhir.checks import MEDIA_TYPE, checked, get, post, said
from tests.telehealth.fhir.test_receiving import bundle, statuses

LATER = {"effectiveDateTime": "2026-03-05T08:30:00+01:00"}
IDENTIFIED = {"identifier": [{"system": "urn:hub", "value": "m-1"}]}
CONDITION = "identifier=urn:hub|m-1"


@pytest.fixture
def hub(api):
    for name in ("ada", "bob"):
        api.post("/api/v1/patients/", {"identifier": name, "team": "north"})
    return client_for("hub", team="north", role=Role.GATEWAY)


def put(resource, id, kind="transaction"):
    entry = {"resource": resource, "request": {"method": "PUT", "url": f"Observation/{id}"}}
    return {"resourceType": "Bundle", "type": kind, "entry": [entry]}


def create_unless(client, resource, condition, status):
    response = client.post("/fhir/Observation", resource, headers={"If-None-Exist": condition})
    return checked(response, status)


def test_a_gateway_is_not_sent_the_note_that_another_source_gave(api, hub):
    moment = datetime.fromisoformat(LATER["effectiveDateTime"])
    store([Row(1, "ada", moment, Values(120, 80), note="a private remark")])

    assert "private" not in str(post(hub, "Observation", pressure(120, **LATER), 200))
    assert "private" in str(post(api, "Observation", pressure(120, **LATER), 200))


def test_a_note_with_no_values_is_an_observation_too(api, hub):
    sent = observation(coded("48767-8"), note=[{"text": "dizzy"}])
    stored = post(api, "Observation", sent, 201)
    assert stored["note"] == sent["note"]
    assert [each["resource"] for each in get(api, "Observation")["entry"]] == [stored]


def test_a_put_to_an_id_of_this_server_is_refused_unless_it_changes_nothing(api, hub):
    served = post(hub, "Observation", pressure(190, id=None), 201)
    id = served["id"]

    for changed in (pressure(130, id=id), pressure(130, id=None, **LATER)):
        assert "their own identifier" in said(post(hub, "", put(changed, id), 422))
    assert statuses(post(api, "", put(served, id), 200)) == [200]
    assert statuses(post(hub, "", put(pressure(130), id, "batch"), 200)) == [400]
    assert active_systolics() == [190]

    by_chance = pressure(140, id=id, subject={"reference": "Patient/bob"}, **LATER)
    assert statuses(post(hub, "", put(by_chance, id), 200)) == [201]


def test_a_put_to_the_senders_own_id_replaces_what_was_there(hub):
    for systolic in (190, 130, 130, 140, 190):
        post(hub, "", put(pressure(systolic), "one"), 200)
        assert active_systolics() == [systolic]

    post(hub, "", put(pressure(190, status="entered-in-error"), "one"), 200)
    assert "withdrawn for good" in said(post(hub, "", put(pressure(150), "one"), 422))


@pytest.mark.parametrize("versions", [("1", "2"), ("2", "1"), ("3", "3")])
@pytest.mark.parametrize("together", [False, True])
def test_a_create_with_a_repeated_id_replaces_no_other_measurement(hub, versions, together):
    first, second = ({"meta": {"versionId": each}} for each in versions)
    weight = observation(coded("29463-7", 80, "kg"), meta={"versionId": "4"})
    sent = [pressure(190, **first), pressure(120, **second, **LATER), weight]
    for _ in range(2):
        for resources in [sent] if together else ([each] for each in sent):
            post(hub, "", bundle("batch", *resources), 200)
        assert Reading.objects.active().count() == Reading.objects.count() == 3

    corrected = pressure(125, status="corrected", meta={"versionId": "5"}, **LATER)
    post(hub, "Observation", corrected, 201)
    counting = Reading.objects.active().filter(systolic__isnull=False)
    assert sorted(counting.values_list("systolic", flat=True)) == [125, 190]


def test_a_later_version_of_the_same_measurement_still_replaces_it(hub):
    for version, systolic in (("1", 190), ("2", 130)):
        post(hub, "Observation", pressure(systolic, meta={"versionId": version}), 201)
    assert active_systolics() == [130]


def test_a_conditional_create_stores_only_if_nothing_fits(api, hub):
    first = create_unless(hub, pressure(120, **IDENTIFIED), CONDITION, 201)
    again = pressure(130, id="two", **IDENTIFIED, **LATER)
    assert create_unless(api, again, f"Observation?{CONDITION}", 200) == first
    # A gateway may not read what fits.
    assert "exists" in said(create_unless(hub, again, "patient=ada", 200))
    sent = bundle("batch", again)
    sent["entry"][0]["request"] = {"method": "POST", "ifNoneExist": CONDITION}
    assert statuses(post(hub, "", sent, 200)) == [200]
    assert active_systolics() == [120]

    create_unless(hub, pressure(140, id=None, **LATER), "patient=ada&date=2026-03-05", 201)
    create_unless(hub, pressure(150), "patient=ada", 412)
    for unreadable in ("patiant=ada", "_count=1", "identifier=urn:hub|"):
        create_unless(hub, pressure(150), unreadable, 400)
    assert active_systolics() == [120, 140]
    assert get(api, f"Observation?{CONDITION}")["total"] == 1


@pytest.mark.parametrize(
    "unkept", [observation(coded("2339-0", 5), id="sugar"), {"resourceType": "Condition"}]
)
def test_an_entry_that_is_not_stored_is_never_a_success(hub, unkept):
    sent = bundle("transaction", pressure(120), unkept)
    assert post(hub, "", sent, 422)["issue"][0]["expression"] == ["Bundle.entry[1]"]
    assert active_systolics() == []

    lenient = hub.post("/fhir/", sent, headers={"Prefer": "handling=lenient"})
    assert statuses(checked(lenient, 200)) == [201, 422]
    assert statuses(post(hub, "", sent | {"type": "batch"}, 200)) == [200, 422]


def test_a_gateways_device_does_not_undo_its_readings(hub):
    device = {"resourceType": "Device"}
    assert statuses(post(hub, "", bundle("transaction", device, pressure(120)), 200)) == [422, 201]
    post(hub, "", bundle("transaction", device), 422)


def test_neither_half_of_a_refused_pressure_passes_for_stored(hub):
    halves = [observation(coded(*half), id=None) for half in [("8480-6", 80), ("8462-4", 120)]]
    assert statuses(post(hub, "", bundle("batch", *halves), 200)) == [422, 422]


@pytest.mark.parametrize(
    ("kind", "entries"),
    [
        ("transaction", [{}] * (receiving.MAX_TRANSACTION_ENTRIES + 1)),
        ("batch", [0] * (receiving.MAX_BATCH_ENTRIES + 1)),
        ("batch", [{"resource": {"entry": [{"resource": {}}] * receiving.MAX_BATCH_ENTRIES}}]),
        ("batch", [{"extension": [{}] * 1_000_000}]),
        ("batch", [{"id": " " * 6 * 2**20}]),
    ],
    ids=["transaction", "batch", "nested", "objects", "bytes"],
)
def test_a_bundle_that_is_too_large_is_refused_whole(hub, kind, entries):
    body = json.dumps({"resourceType": "Bundle", "type": kind, "entry": entries})
    refusal = checked(hub.post("/fhir/", body, content_type=MEDIA_TYPE), 413)
    assert refusal["issue"][0]["code"] == "too-costly"


def test_a_batch_is_committed_in_short_steps(threaded_clinic, monkeypatch):
    start = datetime.fromisoformat("2026-03-01T08:00Z")
    store([Row(1, "ada", start, Values(pulse=60))])
    times = ((start + timedelta(minutes=n)).isoformat() for n in range(250))
    sent = bundle("batch", *(pressure(120, id=None, effectiveDateTime=at) for at in times))
    steps, ingest = [], delivery.ingest

    def watched(items, **options):
        steps.append((len(items), connection.in_atomic_block))
        return ingest(items, **options)

    monkeypatch.setattr(delivery, "ingest", watched)
    answer = client_for("hub", team="north", role=Role.GATEWAY).post("/fhir/", sent).json()

    assert set(statuses(answer)) == {201}
    assert steps == [(100, False), (100, False), (50, False)]
