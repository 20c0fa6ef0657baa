import json
from datetime import datetime

import pytest

from patients.formats.rows import Row
from patients.measures import MEASURES, TABLE, Values
from patients.models import Patient, Reading
from patients.security.roles import Role
from tests.clinic import client_for, live_flags, store
from tests.patients.ingest.importing import active_systolics, coded, hand_in, observation, pressure
from tests.patients.ingest.versions import FRESH, owners
from tests.telehealth.fhir.checks import BASE, MEDIA_TYPE, checked, get, post, said, search

MRN = "https://clinic.example/mrn"


@pytest.fixture
def hub(api):
    for name in ("ada", "bob", "24/0017"):
        api.post("/api/v1/patients/", {"identifier": name, "team": "north"})
    return client_for("hub", team="north", role=Role.GATEWAY)


def bundle(kind, *resources):
    request = {"method": "POST", "url": "Observation"}
    entries = [{"resource": each, "request": request} for each in resources]
    return {"resourceType": "Bundle", "type": kind, "entry": entries}


def statuses(answer):
    return [int(each["response"]["status"][:3]) for each in answer["entry"]]


def test_an_urgent_observation_is_stored_once_and_flagged(api, hub):
    response = hub.post("/fhir/Observation", pressure(200, id=None, **FRESH))

    stored = checked(response, 201)
    assert get(api, response["Location"]) == stored
    assert "severe_high" in live_flags()
    assert post(hub, "Observation", pressure(200, id=None, **FRESH), 200) == stored


def test_its_sender_can_correct_and_withdraw_it_and_no_other(hub):
    other = client_for("other", team="north", role=Role.GATEWAY)
    post(hub, "Observation", pressure(120), 201)
    post(other, "Observation", pressure(140, status="corrected"), 201)
    post(hub, "Observation", pressure(130, status="corrected"), 201)
    assert active_systolics() == [130, 140]

    withdrawn = post(hub, "Observation", pressure(130, status="entered-in-error"), 200)

    assert (withdrawn["status"], active_systolics()) == ("entered-in-error", [140])
    third = client_for("third", team="north", role=Role.GATEWAY)
    answer = post(third, "Observation", pressure(130, status="entered-in-error"), 200)
    assert "No reading counted" in said(answer)


@pytest.mark.parametrize(
    ("subject", "owner"),
    [
        ({"reference": f"{BASE}/Patient/bob"}, "bob"),
        ({"identifier": {"system": MRN, "value": "24/0017"}}, "24/0017"),
        ({"identifier": {"value": "bob"}}, "bob"),
        ({"reference": f"Patient?identifier={MRN}|24%2F0017"}, "24/0017"),
        ({"reference": "Patient/77", "identifier": {"system": MRN, "value": "bob"}}, "bob"),
        ({"reference": "Patient/ada", "identifier": {"system": MRN, "value": "bob"}}, None),
        ({"reference": "https://hospital.example/fhir/Patient/bob"}, None),
        ({"identifier": {"system": "https://hospital.example/mrn", "value": "bob"}}, None),
        ({"reference": "Patient/nobody"}, None),
        (None, None),
    ],
)
def test_whose_it_is(hub, settings, subject, owner):
    settings.IDENTIFIER_SYSTEM = MRN
    answer = post(hub, "Observation", pressure(120, subject=subject), 201 if owner else 422)
    assert owners() == ([(owner, 120)] if owner else [])
    assert "--" not in json.dumps(answer)


def test_a_patient_can_be_named_by_an_id_that_is_not_their_identifier(api, hub):
    (patient,) = search(api, "Patient?identifier=24/0017")
    post(hub, "Observation", pressure(120, subject={"reference": f"Patient/{patient['id']}"}), 201)
    assert owners() == [("24/0017", 120)]


@pytest.mark.parametrize("id", ["old", "number.999"])
def test_the_id_of_a_merged_record_leads_to_its_patient(hub, id):
    Patient.objects.get(identifier="bob").merged_records.create(
        identifier="old", number=999, details={}
    )
    stored = post(hub, "Observation", pressure(120, subject={"reference": f"Patient/{id}"}), 201)
    assert (stored["subject"]["reference"], owners()) == ("Patient/bob", [("bob", 120)])


def test_in_another_servers_entry_a_relative_reference_is_that_servers(hub):
    sent = bundle("batch", pressure(120))
    sent["entry"][0]["fullUrl"] = "https://hospital.example/fhir/Observation/one"
    assert statuses(post(hub, "", sent, 200)) == [422]


@pytest.mark.parametrize(
    ("resource", "status", "cause"),
    [
        (pressure(1200), 422, "1200"),
        (pressure(float("nan")), 422, "nan"),
        (pressure(120, effectiveDateTime="0001-01-01T00:00:00+14:00"), 422, "before 1980"),
        (pressure(120, effectiveDateTime="9999-12-31T23:00:00-23:00"), 422, "future"),
        (observation(coded("2339-0", 5)), 422, "not a measure that is kept"),
        ({"resourceType": "Patient"}, 400, "must be Observation"),
        ([], 400, "must be Observation"),
    ],
)
def test_what_gives_no_reading_is_refused_with_the_cause(hub, resource, status, cause):
    assert cause in said(post(hub, "Observation", resource, status))


def test_a_pressure_outlives_an_impossible_pulse_and_the_sender_is_told(hub):
    sent = pressure(200, **FRESH)
    sent["component"].append(coded("8867-4", 999, "/min"))
    response = hub.post("/fhir/Observation", sent)
    assert (response.status_code, active_systolics()) == (201, [200])
    assert "999" in response["Warning"]


def test_a_wrong_clock_does_not_undo_the_transaction_of_an_urgent_reading(hub):
    sent = bundle("transaction", pressure(220, effectiveDateTime="1970-01-01T00:05:00Z"))
    (entry,) = post(hub, "", sent, 200)["entry"]
    assert "was the clock set" in said(entry["response"]["outcome"])
    assert "wrong_clock" in live_flags()


def test_a_batch_answers_each_entry_in_its_place(hub):
    halves = [observation(coded(*half), id=None) for half in [("8480-6", 141), ("8462-4", 91)]]
    sent = bundle("batch", pressure(1200), *halves, {"resourceType": "Device"}, None)
    sent["entry"].append({"request": {"method": "GET", "url": "Patient"}})

    answer = post(hub, "", sent, 200)

    assert (answer["type"], statuses(answer)) == ("batch-response", [422, 201, 200, 422, 400, 405])
    assert answer["entry"][1]["response"]["location"] == f"Observation/{Reading.objects.get().pk}"
    assert Reading.objects.get().values == Values(141, 91)


def test_a_transaction_is_stored_whole_or_not_at_all(hub):
    good = [pressure(200, **FRESH), pressure(120, id="two")]

    refusal = post(hub, "", bundle("transaction", *good, pressure(1200, id="three")), 422)
    assert refusal["issue"][0]["expression"] == ["Bundle.entry[2]"]
    assert (active_systolics(), live_flags()) == ([], {})

    response = hub.post("/fhir", json.dumps(bundle("transaction", *good)), content_type=MEDIA_TYPE)
    assert statuses(checked(response, 200)) == [201, 201]


@pytest.fixture
def varied(hub):
    """Every measure alone and all together, with marks, notes and offsets."""
    middles = {name: sum(TABLE[name].possible) / 2 for name in MEASURES}
    shapes = [*({name: value} for name, value in middles.items()), middles]
    shapes += [{"pulse": 61, "weight_kg": 80.125}, {"systolic": 120, "diastolic": 80}]
    store(
        Row(
            day,
            "24/0017",
            datetime.fromisoformat(f"2026-02-{day:02}T07:30:15.25+05:45"),
            Values(**values),
            entry=["unknown", "device"][day % 2],
            irregular=day % 3 == 0,
            note="*dizzy*\nafter <lunch>" * (day % 2),
        )
        for day, values in enumerate(shapes, start=1)
    )


def stored():
    fields = ["patient__identifier", "measured_at", "utc_offset_minutes", "entry", "state"]
    readings = Reading.objects.order_by("measured_at")
    return list(readings.values_list(*fields, *MEASURES, "irregular", "note"))


def test_what_is_served_is_known_when_it_is_sent_back(api, varied):
    before = stored()
    for query in ["", "?code=http://loinc.org|"]:
        assert set(statuses(post(api, "", get(api, f"Observation{query}"), 200))) == {200}
    assert stored() == before


@pytest.mark.parametrize("as_file", [False, True])
def test_what_is_served_is_the_same_readings_on_another_site(api, varied, as_file):
    before = stored()
    sent = json.dumps(get(api, "Observation")).replace("testserver", "elsewhere.example")
    Patient.objects.filter(identifier="24/0017").delete()
    api.post("/api/v1/patients/", {"identifier": "24/0017", "team": "north"})

    if as_file:
        hand_in(sent)
    else:
        assert set(statuses(post(api, "", json.loads(sent), 200))) == {201}

    assert stored() == before


def test_an_id_of_this_server_corrects_nothing_in_silence(api, hub):
    served = post(hub, "Observation", pressure(120), 201)
    refusal = post(hub, "Observation", served | {"status": "entered-in-error"}, 422)
    assert "their own identifier" in said(refusal)
