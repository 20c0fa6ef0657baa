"""The inbox on the queue, on its own page and in the admin."""

import pytest
from django.contrib.auth.models import User
from django.test import Client

from forecasting.curation.privacy import erase_patient
from patients.curation.undoing import undo_import
from patients.models import AccessRecord, Import, Notification, UnmatchedReading
from patients.security.roles import Role
from tests.clinic import because, client_for, live_flags, measure
from tests.patients.ingest.test_inbox import CALM, SHEET, URGENT, send, upload
from tests.telehealth.review.browsing import logged_in, words

PAGE, ADMIN = "/review/unmatched/", "/admin/patients/unmatchedreading/"


@pytest.fixture
def hub(clinic):
    return client_for("hub", team="north", role=Role.GATEWAY)


def newest():
    return UnmatchedReading.objects.latest("pk").pk


def steward(name="steward", team="north"):
    client = logged_in(name, team=team, role=Role.STEWARD)
    User.objects.filter(username=name).update(is_staff=True)
    return client


def test_a_dangerous_one_heads_the_queue_under_any_filter_and_a_calm_one_ends_it(hub):
    measure("ada", [(200, 100)])
    send(hub, CALM, patient="quiet")
    send(hub, URGENT, patient="<b>loud")
    nurse = logged_in("nurse")

    text = words(nurse.get("/review/"))

    assert (
        text.index("<b>loud") < text.index("225/125 mmHg") < text.index("ada") < text.index("quiet")
    )
    assert "225/125" in words(nurse.get("/review/", {"search": "ada", "assigned": "me"}))


def test_an_open_page_announces_it_to_the_senders_team_alone(hub):
    nurse, outsider = logged_in("nurse"), logged_in("outsider", team="south")
    before = nurse.get("/review/news/").json()
    send(hub, URGENT)

    after = nurse.get("/review/news/").json()

    assert (len(after["urgent"]), after["version"] == before["version"]) == (1, False)
    show = {"show": after["urgent"]}
    assert "225/125" in nurse.get("/review/news/", show).json()["html"]
    assert "225" not in outsider.get("/review/news/", show).json()["html"]


def test_a_lookalike_is_offered_and_a_slip_keeps_what_was_typed(hub):
    measure("H101", [120])
    send(hub, URGENT, patient="h101")
    nurse, form = logged_in("nurse"), {"action": "match", "newest": newest()}
    assert 'value="H101"' in nurse.get(PAGE).text

    slip = nurse.post(PAGE, form | {"patient": "H1O1"})
    assert (slip.status_code, 'value="H1O1"' in slip.text, live_flags()) == (400, True, {})

    done = nurse.post(PAGE, form | {"patient": "H101"}, follow=True)
    assert ("Stored 1 reading for H101" in words(done), "severe_high" in live_flags()) == (1, 1)


def test_a_dismissal_leaves_what_arrived_after_the_page_was_shown(hub):
    send(hub, CALM)
    seen = newest()
    send(hub, URGENT)
    logged_in("nurse").post(PAGE, {"action": "dismiss", "newest": seen})
    assert [each.summary for each in UnmatchedReading.objects.filter(state="waiting")] == [
        "225/125 mmHg"
    ]


@pytest.mark.parametrize("path", ["/review/", PAGE, ADMIN])
def test_only_the_senders_teams_see_it_and_are_logged(hub, path):
    send(hub, URGENT)
    outsider, reads = steward("outsider", "south"), AccessRecord.objects.filter(action="read")
    assert Client().get(path).status_code == 302
    assert "stranger" not in outsider.get(path).text
    outsider.post(PAGE, {"action": "dismiss", "newest": newest()})
    outsider.post(ADMIN, {"action": "dismiss", "_selected_action": newest(), "answered": 1})
    assert not reads.exists()

    assert "stranger" in steward().get(path).text
    assert list(reads.values_list("user", "team__name")) == [("steward", "north")]


def test_the_admin_counts_shows_matches_and_dismisses(hub, receiver):
    measure("ada", [120])
    send(hub, CALM, URGENT)
    client, urgent = steward(), UnmatchedReading.objects.get(dangerous=True).pk
    assert "2 unmatched readings , 1 dangerous" in words(client.get("/admin/"))
    assert "225/125" in client.get(f"{ADMIN}{urgent}/change/").text
    assert "raised" in client.get("/admin/patients/notification/").text

    chosen = {"_selected_action": urgent, "answered": 1}
    client.post(ADMIN, chosen | {"action": "match", "patient": "ada"})
    client.post(ADMIN, chosen | {"action": "dismiss", "_selected_action": urgent - 1})

    assert "severe_high" in live_flags()
    assert not UnmatchedReading.objects.filter(state="waiting").exists()


def test_erasure_reaches_what_another_teams_gateway_sent_for_the_patient(hub, receiver):
    patient = measure("southerner", [120], team="south")
    send(hub, URGENT, patient="southerner")
    send(hub, CALM)
    erase_patient(patient, by=because().by)
    assert list(UnmatchedReading.objects.values_list("identifier", flat=True)) == ["stranger"]
    assert not Notification.objects.exists()


def test_undoing_an_upload_takes_its_readings_out_of_the_inbox(hub):
    upload(hub, SHEET)
    assert UnmatchedReading.objects.exists()
    undo_import(Import.objects.get(), because())
    assert not UnmatchedReading.objects.exists()
