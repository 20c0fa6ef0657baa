"""A reading for an unknown patient waits in the inbox, whichever way it came."""

import json
from datetime import timedelta

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from rest_framework.test import APIClient

from patients.flags.outbox import deliver_due
from patients.ingest import inbox
from patients.ingest.matching import tidy_inbox
from patients.models import AccessRecord, CarePlan, Notification, Patient, Reading, UnmatchedReading
from patients.security.roles import Role, add_user
from tests.clinic import NOW, client_for, command, live_flags, measure

URGENT = {"measured_at": "2026-03-16T05:00:00+00:00", "systolic": 225, "diastolic": 125}
CALM = {"measured_at": "2026-03-16T04:00:00+00:00", "systolic": 120, "diastolic": 80}
INBOX = "/api/v1/unmatched/"


@pytest.fixture
def hub(clinic):
    return client_for("hub", team="north", role=Role.GATEWAY)


def send(hub, *rows, patient="stranger"):
    return hub.post("/api/v1/readings/", [{"patient": patient} | row for row in rows])


def waiting(api):
    return api.get(INBOX).json()["results"]


def enrol(api, identifier="stranger", **more):
    answer = api.post("/api/v1/patients/", {"identifier": identifier, "team": "north"} | more)
    assert answer.status_code == 201


def upload(client, text, **options):
    file = SimpleUploadedFile("a.csv", text.encode())
    return client.post("/api/v1/imports/", {"file": file} | options, format="multipart")


OBSERVATION = {
    "resourceType": "Observation",
    "status": "final",
    "code": {"coding": [{"system": "http://loinc.org", "code": "85354-9"}]},
    "subject": {"identifier": {"value": "stranger"}},
    "effectiveDateTime": URGENT["measured_at"],
    "component": [
        {
            "code": {"coding": [{"system": "http://loinc.org", "code": code}]},
            "valueQuantity": {"value": value, "code": "mm[Hg]"},
        }
        for code, value in (("8480-6", 225), ("8462-4", 125))
    ],
}
SHEET = "patient,measured_at,systolic,diastolic\nstranger,2026-03-16T05:00:00Z,225,125\n"


def bundle(kind):
    entry = {"resource": OBSERVATION, "request": {"method": "POST", "url": "Observation"}}
    return {"resourceType": "Bundle", "type": kind, "entry": [entry]}


WAYS_IN = {
    "one patient": (404, lambda hub: hub.post("/api/v1/patients/stranger/readings/", [URGENT])),
    "many patients": (400, lambda hub: send(hub, URGENT)),
    "with an id": (400, lambda hub: send(hub, URGENT | {"external_id": "7"})),
    "observation": (422, lambda hub: hub.post("/fhir/Observation", OBSERVATION)),
    "batch": (200, lambda hub: hub.post("/fhir/", bundle("batch"))),
    "transaction": (422, lambda hub: hub.post("/fhir/", bundle("transaction"))),
    "upload": (207, lambda hub: upload(hub, SHEET)),
}


@pytest.mark.parametrize(("status", "post"), WAYS_IN.values(), ids=WAYS_IN)
def test_it_is_refused_kept_paged_once_and_flagged_on_enrolment(api, hub, receiver, status, post):
    assert [post(hub).status_code, post(hub).status_code] == [status, status]
    deliver_due()

    (kept,) = waiting(api)
    assert kept.items() >= (URGENT | {"identifier": "stranger", "dangerous": True}).items()
    assert kept["pulse"] is None
    ((_, body),) = receiver.received
    assert b"stranger" not in body
    assert api.get(json.loads(body)["path"]).json() == kept

    enrol(api)
    assert (live_flags()["severe_high"].severity, waiting(api)) == ("urgent", [])


def test_a_subject_of_another_system_waits_for_a_person_even_if_the_number_is_enrolled(
    api, hub, settings
):
    settings.IDENTIFIER_SYSTEM = "urn:clinic"
    enrol(api, "1042")
    subject = {"identifier": {"system": "urn:hospital", "value": "1042"}}
    assert hub.post("/fhir/Observation", OBSERVATION | {"subject": subject}).status_code == 422
    tidy_inbox(now=NOW)

    (kept,) = waiting(api)
    assert (kept["identifier"], kept["dangerous"], live_flags()) == ("1042 (unconfirmed)", True, {})
    api.post(f"{INBOX}{kept['id']}/match/", {"patient": "1042"})
    assert "severe_high" in live_flags()


def test_a_dry_run_and_a_persons_own_file_leave_nothing(api, hub):
    upload(hub, SHEET, dry_run=True)
    upload(api, SHEET)
    assert waiting(api) == []


def test_a_file_that_enrols_the_patient_stores_what_waited(api, hub, tmp_path):
    send(hub, URGENT)
    (tmp_path / "a.csv").write_text("patient,measured_at,pulse\nstranger,2026-03-01,60\n")
    command("import_readings", tmp_path / "a.csv", "--team", "north")
    assert "severe_high" in live_flags()


def test_matching_stores_it_in_the_patients_zone_and_a_retry_does_not_bring_it_back(api, hub):
    enrol(api, "ada", time_zone="Asia/Tokyo")
    row = URGENT | {"measured_at": "2026-03-16T09:00", "note": "dizzy"}
    send(hub, row)
    path = f"{INBOX}{waiting(api)[0]['id']}/match/"

    assert [api.post(path, {"patient": "ada"}).status_code for _ in range(2)] == [200, 404]

    reading = Reading.objects.get(patient__identifier="ada")
    assert (reading.measured_at.hour, reading.note, "severe_high" in live_flags()) == (
        0,
        "dizzy",
        1,
    )
    send(hub, row)
    assert waiting(api) == []
    assert "stranger" not in str(list(UnmatchedReading.objects.values()))


@pytest.mark.parametrize("measured_at", ["1970-01-01T00:03:00Z", "0001-01-01T00:00", "9999-12-31"])
def test_a_dangerous_reading_with_a_wrong_clock_pages_and_is_flagged(
    api, hub, receiver, measured_at
):
    send(hub, URGENT | {"measured_at": measured_at}, CALM | {"measured_at": measured_at})
    assert (len(waiting(api)), Notification.objects.count()) == (1, 1)
    enrol(api)
    assert (len(live_flags()), waiting(api)) == (1, [])


def test_old_history_pages_nobody(api, hub, receiver):
    send(hub, URGENT | {"measured_at": "2025-11-02T08:00:00Z"})
    assert (waiting(api)[0]["dangerous"], Notification.objects.count()) == (True, 0)


def test_it_is_still_flagged_after_29_days_and_gone_after_30(api, hub, clock):
    send(hub, URGENT)
    send(hub, URGENT, patient="never")
    clock.shift(timedelta(29))
    enrol(api)
    assert "severe_high" in live_flags()
    clock.shift(timedelta(1))
    assert waiting(api) == []
    tidy_inbox(now=NOW + timedelta(30))
    assert not UnmatchedReading.objects.exists()


def test_the_strictest_plan_of_the_senders_teams_says_what_is_dangerous(api, hub):
    send(hub, URGENT | {"systolic": 165, "diastolic": 100})
    measure("expecting", [110])
    Patient.objects.update(care_plan=CarePlan.objects.get(code="pregnancy"))
    send(hub, URGENT | {"systolic": 166, "diastolic": 100})
    assert [each["dangerous"] for each in waiting(api)] == [True, False]


def test_corrections_and_withdrawals_count_in_any_order(api, hub, receiver):
    send(hub, {"external_id": "b", "withdrawn": True})
    send(hub, URGENT | {"external_id": "a"}, URGENT | {"external_id": "b", "pulse": 70})
    send(hub, CALM | {"external_id": "a", "version": 2})
    assert ([each["systolic"] for each in waiting(api)], Notification.objects.count()) == ([120], 0)
    enrol(api)
    assert ([each.systolic for each in Reading.objects.active()], live_flags()) == ([120], {})


def test_a_reading_sent_again_for_the_right_patient_leaves_the_inbox(api, hub):
    enrol(api, "ada")
    send(hub, URGENT | {"external_id": "1"})
    send(hub, CALM | {"external_id": "1"}, patient="other")
    send(hub, URGENT | {"external_id": "1", "version": 2}, patient="ada")
    assert [each["identifier"] for each in waiting(api)] == ["other"]


def test_a_match_never_loses_to_the_patients_own_reading_of_the_same_number(api, hub):
    enrol(api, "ada")
    send(hub, CALM | {"external_id": "1", "version": 2}, patient="ada")
    send(hub, URGENT | {"external_id": "1"})
    api.post(f"{INBOX}{waiting(api)[0]['id']}/match/", {"patient": "ada"})
    assert sorted(each.systolic for each in Reading.objects.active()) == [120, 225]


def test_calm_readings_and_one_noisy_identifier_push_out_no_other_danger(api, hub, monkeypatch):
    monkeypatch.setattr(inbox, "MOST_FOR_A_SENDER", 6)
    monkeypatch.setattr(inbox, "MOST_FOR_AN_IDENTIFIER", 3)
    send(hub, URGENT, patient="first")
    for number in range(10):
        send(hub, CALM, patient=f"calm {number}")
        send(hub, URGENT | {"pulse": 60 + number}, patient="stuck")
        send(hub, URGENT | {"measured_at": "2025-06-01T08:00:00Z"}, patient=f"history {number}")

    kept = sorted(each["identifier"] for each in waiting(api))
    assert kept == [
        *(f"calm {number}" for number in range(4, 10)),
        *("first", "history 8", "history 9", "stuck", "stuck", "stuck"),
    ]


def test_one_large_request_keeps_its_one_dangerous_reading(api, hub, monkeypatch):
    monkeypatch.setattr(inbox, "MOST_FOR_A_SENDER", 3)
    older = URGENT | {"measured_at": "2026-03-15T05:00:00Z"}
    send(hub, older, *(CALM | {"pulse": 60 + number} for number in range(10)))
    assert [each["dangerous"] for each in waiting(api)] == [False, False, False, True]


def test_another_teams_identifier_looks_like_any_other_and_is_never_written(api, hub):
    measure("southerner", [120], team="south")
    answers = [
        send(hub, URGENT, patient=name).text.replace(name, "") for name in ("southerner", "x1")
    ]
    tidy_inbox(now=NOW)

    nobodys, theirs = (each | {"id": 0, "identifier": ""} for each in waiting(api))
    assert (answers[0], nobodys) == (answers[1], theirs)
    path = f"{INBOX}{waiting(api)[0]['id']}/match/"
    refusals = [api.post(path, {"patient": name}) for name in ("southerner", "x1")]
    assert (refusals[0].status_code, refusals[0].text) == (400, refusals[1].text)
    assert Reading.objects.count() == 1


def test_a_shared_gateways_teams_are_each_paged_and_each_dismiss_for_themselves(api, hub, receiver):
    add_user("hub", Role.GATEWAY, team="south")
    south = client_for("colleague", team="south")
    send(hub, URGENT)
    assert len(set(Notification.objects.values_list("team"))) == 2

    api.post(f"{INBOX}{waiting(api)[0]['id']}/dismiss/")
    assert (len(waiting(api)), len(waiting(south))) == (0, 1)
    # A team that the gateway joins later does not see what it sent for others.
    add_user("hub", Role.GATEWAY, team="east")
    assert waiting(client_for("easterner", team="east")) == []


@pytest.mark.parametrize(
    ("method", "route", "action"),
    [
        ("get", "", "read"),
        ("get", "<int:id>/", "read"),
        ("post", "<int:id>/match/", "change"),
        ("post", "<int:id>/dismiss/", "change"),
    ],
)
def test_only_the_senders_teams_reach_it_and_are_logged(api, hub, method, route, action):
    measure("ada", [120])
    send(hub, URGENT)
    path = INBOX + route.replace("<int:id>", str(UnmatchedReading.objects.get().pk))
    body = {"patient": "ada"} if "match/" in route else None
    logged = AccessRecord.objects.filter(action__in=["read", "change"])

    def call(client):
        return getattr(client, method)(path, body)

    other_team = call(client_for("outsider", team="south"))
    assert (call(APIClient()).status_code, call(hub).status_code) == (401, 403)
    assert (other_team.status_code, "stranger" in other_team.text) == (404 if route else 200, False)
    assert not logged.exists()

    assert "stranger" in call(api).text
    assert list(logged.values_list("user", "action", "route", "team__name")) == [
        ("nurse", action, f"{method.upper()} {INBOX}{route}", "north")
    ]
