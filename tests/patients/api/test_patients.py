import base64
import json
from urllib.parse import quote

import pytest

from patients.measures import Values
from patients.models import CareTeam, Patient, Reading
from tests.clinic import command, live_flags, measure, night, noisy

READINGS = "/api/v1/patients/ada/readings/"
GOOD = {"measured_at": "2026-03-15T08:00:00+01:00", "systolic": 120, "diastolic": 80}


@pytest.fixture
def ada(api):
    assert api.post("/api/v1/patients/", {"identifier": "ada", "team": "north"}).status_code == 201


def post_text(api, url, text):
    return api.post(url, text, content_type="application/json")


def test_enrol_then_change_plan_and_limits(api):
    api.post("/api/v1/patients/", {"identifier": "Zoë 1.b?", "team": "north"})
    url = f"/api/v1/patients/{quote('Zoë 1.b?')}/"
    api.patch(url, {"care_plan": "pregnancy", "own_limits": {"low_systolic": 85}})
    limits = api.get(url).json()["limits"]
    assert (limits["severe_systolic"], limits["low_systolic"]) == (160, 85)
    changed = api.patch(url, {"own_limits": {"low_systolic": None}})
    assert changed.json()["limits"]["low_systolic"] == 90


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"time_zone": "../etc"}, "time_zone"),
        ({"identifier": "a/../b"}, "identifier"),
        ({"name": "two\nlines"}, "name"),
        ({"name": "x" * 201}, "name"),
        ({"phone": "1" * 101}, "phone"),
        ({"birth_date": "2030-01-01"}, "future"),
        ({"team": "south"}, "team"),
        ({"team": "a\0b"}, "team"),
        ({"care_plan": ["x"]}, "care_plan"),
        ({"own_limits": {"high_systolic": 190}}, "must be below severe_systolic"),
        ({"own_limits": {"high_systolic": 10**30}}, "high_systolic"),
        ({"own_limits": {"high": 130}}, "'high' cannot be set"),
        ({"limits": {"high_systolic": 130}}, "own_limits"),
    ],
)
def test_a_bad_change_names_its_cause_and_changes_nothing(api, ada, change, named):
    CareTeam.objects.create(name="south")
    before = Patient.objects.values().get()
    response = api.patch("/api/v1/patients/ada/", change)
    assert response.status_code == 400
    assert named in response.json()["detail"]
    assert Patient.objects.values().get() == before


def test_personal_details_are_optional_searchable_and_can_be_cleared(api, ada):
    details = {"name": "Synthetic Patient", "birth_date": "1952-03-04", "phone": "020 7946 0017"}
    added = api.post("/api/v1/patients/", {"identifier": "17", "team": "north"} | details)
    assert added.json().items() >= details.items()

    for query in ("search=patient, synth", "search=79460017", "search=17", "birth_date=1952-03-04"):
        found = api.get(f"/api/v1/patients/?{query}").json()["results"]
        assert [each["identifier"] for each in found] == ["17"]

    cleared = api.patch("/api/v1/patients/17/", dict.fromkeys(details)).json()
    assert [cleared[name] for name in details] == ["", None, ""]


def test_an_identifier_is_enrolled_once(api, ada):
    response = api.post("/api/v1/patients/", {"identifier": "ada", "team": "north"})
    assert "identifier" in response.json()["errors"]


def test_readings_come_back_with_their_offset_and_are_stored_once(api, ada):
    assert api.post(READINGS, [GOOD]).status_code == 201
    again = api.post(READINGS, [GOOD | {"cuff": "left"}])
    assert again.status_code == 200
    assert (again.json()["known"], again.json()["ignored_fields"]) == (1, ["cuff"])
    (stored,) = api.get(READINGS).json()["results"]
    assert (GOOD | {"source": "api"}).items() <= stored.items()


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (GOOD | {"systolic": float("nan")}, "systolic 'NaN' is not a number"),
        (GOOD | {"systolic": True}, "not a number"),
        (GOOD | {"systolic": [120]}, "not a number"),
        (GOOD | {"pulse": 10**400}, "pulse"),
        (GOOD | {"measured_at": "\ud800"}, "not a date"),
        (GOOD | {"patient": "bob"}, "not the one addressed"),
        ({"measured_at": GOOD["measured_at"], "sys": 200}, "'sys' is not read"),
        ({"measured_at": GOOD["measured_at"], "cuff": 200}, "none of systolic"),
        (GOOD | {"systolic": None, "systolic_bp": 200}, "'systolic_bp' is not read"),
        (GOOD | {"weight_kg": 180, "unit": "lb"}, "'unit' is not read"),
        (GOOD | {"weight_kg": 180, "weightUnit": "lb"}, "'weightUnit' is not read"),
        (7, "must be an object"),
    ],
)
def test_a_bad_row_is_named_and_the_urgent_one_beside_it_flagged(api, ada, bad, cause):
    response = post_text(api, READINGS, json.dumps([bad, GOOD | {"systolic": 200}]))
    (refusal,) = response.json()["refused"]
    assert (response.status_code, refusal["row"]) == (207, 1)
    assert cause in refusal["reason"]
    assert list(live_flags()) == ["severe_high"]


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        ("[{}]", 400, "row 1: measured_at is empty"),
        ("{}", 400, "JSON list"),
        ("[", 400, "not JSON"),
        (b"\xff\xfe\xfd", 400, "not JSON"),
        pytest.param("[" * 100_000, 400, "nested", id="deep"),
        pytest.param(" " * 6 * 2**20, 413, "5 MiB", id="large"),
    ],
)
def test_a_bad_body_gets_a_problem_document(api, ada, body, status, cause):
    response = post_text(api, READINGS, body)
    assert (response.status_code, response["Content-Type"]) == (status, "application/problem+json")
    assert cause in response.json()["detail"]


@pytest.mark.parametrize("side", [{"pulse": 15}, {"pulse": "Hi"}, {"weight_kg": 180, "unit": "lb"}])
def test_a_severe_pressure_is_stored_in_spite_of_a_bad_value_beside_it(api, ada, side):
    response = api.post(READINGS, [GOOD | {"systolic": 220, "diastolic": 125} | side])
    assert response.status_code == 207
    assert "the rest of the row was stored" in response.json()["refused"][0]["reason"]
    assert Reading.objects.get().values == Values(220, 125)
    assert list(live_flags()) == ["severe_high"]


def test_a_field_that_names_the_stored_unit_is_harmless(api, ada):
    assert api.post(READINGS, [GOOD | {"unit": "mm[Hg]"}]).status_code == 201


def test_a_missing_slash_is_an_error_and_not_a_redirect_that_drops_the_body(api, ada):
    assert api.post(READINGS.rstrip("/"), [GOOD]).status_code == 404
    assert not Reading.objects.exists()


@pytest.mark.parametrize(
    "query",
    [
        *("limit=0", "since=soon", "since=0001-01-01T00:00%2B12:00", "cursor=%00", "cursor=abc"),
        *(
            f"cursor={base64.urlsafe_b64encode(position).decode()}"
            for position in (b"7", b'["x", 1]', b"[null, null]", b'["0001-01-01T00:00+12:00", 1]')
        ),
    ],
)
def test_a_bad_query_names_the_parameter(api, ada, query):
    response = api.get(f"{READINGS}?{query}")
    assert list(response.json()["errors"]) == [query.split("=")[0]]


@pytest.mark.parametrize("path", ["patients/a%00b/", f"flags/{10**30}/", "nothing/"])
def test_what_cannot_exist_is_not_found(api, path):
    assert api.get(f"/api/v1/{path}").json()["status"] == 404


def test_readings_page_newest_first(api):
    measure("ada", [121, 122, 123])
    first = api.get(READINGS + "?limit=2").json()
    second = api.get(first["next"]).json()
    assert [row["systolic"] for row in first["results"] + second["results"]] == [123, 122, 121]
    assert second["next"] is None
    assert len(api.get(READINGS + "?since=2026-03-15T12:00%2B21:32").json()["results"]) == 1


def test_forecasts_give_numbers_or_a_reason(api):
    measure("ada", noisy(30, seed=1))
    night()
    blend, wmm = api.get("/api/v1/patients/ada/forecasts/?measure=systolic").json()["results"]
    assert blend["days"][0]["day"] == "2026-03-16"
    assert blend["days"][0]["lower_95"] < blend["mean"] < blend["days"][0]["upper_95"]
    assert (wmm["days"], wmm["cause"]) == ([], "no_patterns")


def test_a_thin_forecast_says_so_and_claims_no_direction(api):
    measure("ada", [150, None, 185, 147, None, None])
    night()
    blend = api.get("/api/v1/patients/ada/forecasts/?measure=systolic").json()["results"][0]
    assert (len(blend["days"]), blend["direction"]) == (8, "")
    assert blend["rests_on"] == "3 of the last 32 days (3 sittings), the newest 2 days old"


def test_another_patients_history_is_a_shape_and_nothing_else(api):
    measure("ada", noisy(60, seed=1))
    measure("stranger", noisy(120, 170, seed=2), team="south")
    night()

    shown = api.get("/api/v1/patients/ada/similar/?measure=systolic&all=1").json()["results"]

    assert len(shown) == 5
    assert {each["own"] for each in shown} == {True, False}
    for each in shown:
        assert set(each) == {
            *("measure", "rank", "similarity", "own", "first_day", "last_day", "past", "future"),
            *("likeness", "passed_limit", "difference", "passed_limit_later"),
        }
        assert bool(each["first_day"]) == bool(each["last_day"]) == each["own"]
        assert (len(each["past"]), len(each["future"])) == (32, 8)
        assert abs(sum(each["past"])) < 1.7
    wmm = api.get("/api/v1/patients/ada/forecasts/?method=wmm")
    assert "owner" not in wmm.text
    assert len(wmm.json()["results"][0]["explanation"]["theta"]["a5"]) == 6


def test_the_schema_is_valid_and_the_docs_page_needs_no_other_host(client, tmp_path):
    schema = tmp_path / "schema.yaml"
    assert command("spectacular", "--validate", "--fail-on-warn", "--file", schema)[0] == 0
    assert "/api/v1/worklist/" in client.get("/api/schema/").text
    page = client.get("/api/docs/").text
    assert "/static/drf_spectacular_sidecar/" in page
    assert "//cdn" not in page
    assert 'src="http' not in page
