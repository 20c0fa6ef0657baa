"""Readings in JSON that their sender corrects, withdraws or gives to another patient."""

import json

import pytest

from patients.models import Patient, Reading
from patients.security.roles import Role
from tests.clinic import client_for, measure
from tests.patients.ingest.importing import active_systolics
from tests.patients.ingest.versions import daily_systolics, owners, waiting

WITHDRAWAL = {"external_id": "m-1", "withdrawn": True}


@pytest.fixture
def hub(api):
    for name in ("ada", "bob"):
        api.post("/api/v1/patients/", {"identifier": name, "team": "north", "time_zone": "CET"})
    return client_for("hub", team="north", role=Role.GATEWAY)


def reading(systolic, version=None, **fields):
    values = {"measured_at": "2026-03-15T08:00:00Z", "systolic": systolic, "diastolic": 80}
    return values | {"external_id": "m-1", "version": version} | fields


def send(client, *rows, to="ada"):
    return client.post(f"/api/v1/patients/{to}/readings/", rows)


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0), (0, 2, 1)])
@pytest.mark.parametrize("together", [False, True])
def test_the_highest_version_wins_in_any_order(hub, order, together):
    rows = [[reading(200), reading(190, 9), reading(130, "10")][at] for at in order]
    for some in [rows] if together else [[each] for each in rows]:
        assert send(hub, *some).status_code in (200, 201)
    assert active_systolics() == daily_systolics() == [130]
    assert waiting() == []
    assert send(hub, *rows).json()["known"] == 3


def test_the_receipt_counts_corrections_and_withdrawals(hub):
    send(hub, reading(120), reading(125, external_id=2))
    receipt = send(hub, reading(130, 2), WITHDRAWAL | {"external_id": "2"}).json()
    assert [receipt[name] for name in ("new", "corrected", "withdrawn")] == [1, 1, 1]
    assert (receipt["ignored_fields"], active_systolics()) == ([], [130])


@pytest.mark.parametrize(("version", "expected"), [(1, [130]), (2, []), (3, [])])
def test_a_withdrawal_ends_the_versions_up_to_its_own(hub, version, expected):
    send(hub, reading(130, 2))
    receipt = send(hub, reading(130, version, withdrawn=True)).json()
    assert (active_systolics(), receipt["skipped"]) == (expected, len(expected))


def test_a_later_version_ends_a_withdrawal(hub):
    send(hub, reading(200), WITHDRAWAL | {"version": 2})
    send(hub, reading(200, 1_773_561_600_000))
    assert waiting() == [("ada", 200)]


def test_two_readings_under_one_version_both_count_and_the_sender_is_told(hub):
    send(hub, reading(120))
    assert "Both values count" in send(hub, reading(200)).json()["notes"][0]
    assert waiting() == [("ada", 200)]


def test_an_urgent_reading_under_a_reused_id_is_not_lost_in_silence(hub):
    send(hub, reading(120, 2, measured_at="2026-03-01T08:00:00Z"))
    assert "may be urgent" in send(hub, reading(200)).json()["detail"]


@pytest.mark.parametrize("time", ["2026-03-15T08:00:00Z", "2026-03-15T09:00:00"])
@pytest.mark.parametrize("systolic", [200, 205])
@pytest.mark.parametrize("step", [1, -1])
def test_a_reading_of_a_shared_cuff_goes_to_the_right_user_with_its_flag(hub, time, systolic, step):
    sent = [
        ("ada", reading(200, measured_at=time)),
        ("bob", reading(systolic, 2, measured_at=time)),
    ]
    for patient, row in sent[::step] * 2:
        assert send(hub, row, to=patient).status_code in (200, 201)
    assert owners() == waiting() == [("bob", systolic)]

    send(hub, reading(200, 3, measured_at=time))
    assert owners() == waiting() == [("ada", 200)]


def test_ids_may_be_counted_for_each_patient(hub):
    send(hub, reading(120))
    send(hub, reading(130), to="bob")
    send(hub, reading(135, 2), to="bob")
    assert owners() == [("ada", 120), ("bob", 135)]


def test_an_id_is_its_senders_own(hub):
    send(hub, reading(120))
    other = client_for("other", team="north", role=Role.GATEWAY)
    send(other, reading(130, 2), WITHDRAWAL | {"version": 3})
    send(other, reading(120, 4), to="bob")
    assert owners() == [("ada", 120), ("bob", 120)]

    send(client_for("hub", team="north", role=Role.GATEWAY), WITHDRAWAL)
    assert owners() == [("bob", 120)]


def test_a_later_version_can_change_the_note_and_the_mark_alone(hub):
    send(hub, reading(120, note="dizzy", irregular=True))
    send(hub, reading(120, 2, note="fine"))
    send(hub, reading(120, note="dizzy", irregular=True))
    assert list(Reading.objects.active().values_list("note", "irregular")) == [("fine", False)]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"version": 1.5}, "version '1.5' is not a whole number"),
        ({"version": True}, "not a whole number"),
        ({"version": -1}, "not a whole number"),
        ({"version": 10**30}, "not a whole number"),
        ({"withdrawn": "perhaps"}, "true or false"),
        ({"withdrawn": True, "external_id": None}, "no external_id"),
        ({"external_id": {"id": 1}}, "text or a whole number"),
    ],
)
def test_a_version_that_cannot_be_read_is_refused(hub, fields, cause):
    assert cause in send(hub, reading(120) | fields).json()["detail"]
    assert owners() == []


@pytest.mark.parametrize("id", ["a\0b", "\ud800", "x" * 5000], ids=["NUL", "surrogate", "long"])
def test_any_text_can_be_an_id(hub, id):
    rows = [reading(120, external_id=id), reading(130, 2, external_id=id)]
    hub.post("/api/v1/patients/ada/readings/", json.dumps(rows), content_type="application/json")
    assert active_systolics() == [130]


def test_a_version_with_no_id_is_ignored_as_it_always_was(hub):
    receipt = send(hub, reading(120, "app 4.2", external_id=None)).json()
    assert (receipt["new"], receipt["ignored_fields"]) == (1, ["version"])


def test_one_request_for_many_patients(hub):
    measure("southerner", [100], team="south")
    rows = [reading(120, patient="ada"), reading(200, 2, patient="bob")]
    rows += [reading(130, patient=name) for name in ("southerner", "nobody", None)]

    response = hub.post("/api/v1/readings/", rows)

    assert response.status_code == 207
    assert [each["reason"] for each in response.json()["refused"]] == [
        "patient 'southerner' is not enrolled in a team of yours",
        "patient 'nobody' is not enrolled in a team of yours",
        "no patient is named",
    ]
    assert owners() == [("bob", 200), ("southerner", 100)]
    assert Patient.objects.count() == 3
