"""Reviews that clash, reviews that are taken back, and readings that are put right."""

from datetime import timedelta

import pytest
from django.test import Client

from patients.models import Event, Flag, FlagEvent, Reading
from patients.security.roles import Role
from tests.clinic import NOW, client_for, live_flags, measure
from tests.patients.admin.test_pages import log_in, page
from tests.rendered import form_of
from tests.telehealth.review.browsing import logged_in, queue, words

PAGE = "/review/patients/ada/"


@pytest.fixture
def flag(clinic):
    return live_flags(measure("ada", [120] * 6 + [200]))["severe_high"]


def in_two_queues(first, second):
    clients = [logged_in(name) for name in ("ann", "bea")]
    return [
        form_of(client.get("/review/"), action=action)
        for client, action in zip(clients, (first, second), strict=True)
    ]


@pytest.mark.parametrize(
    ("action", "fields"),
    [("snooze", {"hours": 168}), ("acknowledge", {}), ("resolve", {"outcome": "false_alarm"})],
)
def test_a_colleagues_snooze_is_not_replaced_silently(flag, action, fields):
    theirs, mine = in_two_queues("snooze", action)
    theirs.submit(hours=1)
    for _reload in range(2):
        refused = mine.submit(note="Rang her", **fields)

    assert "was snoozed by ann" in words(refused)
    assert Flag.objects.get().snoozed_until == NOW + timedelta(hours=1)
    assert FlagEvent.objects.filter(note__contains="Rang her").count() == 1
    again = form_of(refused, action=action)
    for name, value in (fields | {"note": "Rang her"}).items():
        assert again.values[name] == [str(value)]
    assert "Not done" not in words(again.submit())


def test_two_nurses_cannot_both_take_a_flag(flag):
    theirs, mine = in_two_queues("assign", "assign")
    theirs.submit()
    assert "was assigned to ann" in words(mine.submit())
    assert Flag.objects.get().owner.username == "ann"


def test_taking_a_flag_does_not_stop_a_colleagues_acknowledgement(flag):
    theirs, mine = in_two_queues("assign", "acknowledge")
    theirs.submit()
    mine.submit(note="Ringing now")
    assert flag.history.get(action="acknowledged").note == "Ringing now"


def test_the_admin_detects_a_colleagues_snooze(flag, client, api):
    steward = log_in(client, Role.STEWARD)
    asking = steward.post(
        page(Flag, "changelist"), {"action": "snooze", "_selected_action": flag.pk}
    )
    api.post(f"/api/v1/flags/{flag.pk}/snooze/", {"until": NOW + timedelta(hours=1)})
    assert "was snoozed by nurse" in words(form_of(asking, "until").submit())


def test_the_api_offers_the_check_through_if_match(flag, api):
    route, colleague = f"/api/v1/flags/{flag.pk}/", client_for("colleague", team="north")
    seen = {"If-Match": api.get(route)["ETag"]}
    listed = api.get("/api/v1/worklist/").json()["results"][0]["flags"][0]["version"]
    taken = colleague.post(f"{route}assign/", {"to": "colleague"}, headers={"If-Match": listed})
    assert taken.status_code == 200

    week = {"until": NOW + timedelta(7)}
    assert api.post(f"{route}assign/", {"to": "nurse"}, headers=seen).status_code == 412
    assert api.post(f"{route}snooze/", week, headers=seen).status_code == 412
    assert api.post(f"{route}snooze/", week, headers={"If-Match": taken["ETag"]}).status_code == 200


@pytest.mark.parametrize(
    ("action", "body"), [("acknowledge", {}), ("snooze", {"until": "2026-03-20T00:00Z"})]
)
def test_a_reopened_flag_escalates_as_if_never_reviewed(flag, api, clock, action, body):
    route = f"/api/v1/flags/{flag.pk}/"
    assert api.post(f"{route}reopen/").status_code == 409
    clock.shift(timedelta(minutes=40))
    api.post(f"{route}{action}/", body)

    reopened = api.post(f"{route}reopen/", {"note": "Wrong patient"}).json()

    assert (reopened["status"], reopened["new"], reopened["snoozed_until"]) == ("open", True, None)
    assert (reopened["history"][-1]["action"], reopened["history"][-1]["by"]) == (
        "reopened",
        "nurse",
    )
    assert Flag.objects.get().priority == flag.priority
    assert queue(logged_in("ann")) == [("Urgent", "ada")]
    clock.shift(timedelta(minutes=21))
    assert queue(logged_in("ann")) == [("Escalated", "ada")]
    api.post(f"{route}resolve/", {"outcome": "treated"})
    assert api.post(f"{route}reopen/").status_code == 409


@pytest.mark.parametrize("action", ["acknowledge", "snooze"])
def test_the_queue_offers_to_take_a_review_back(flag, nurse, action):
    after = form_of(nurse.get("/review/"), action=action).submit()
    assert "taken back" in words(form_of(after, action="reopen").submit())
    assert Flag.objects.get().status == "open"


def test_acknowledged_rows_stay_in_place_until_the_queue_is_opened_afresh(nurse, clock):
    for name, systolic in (("a", 230), ("b", 220), ("c", 210)):
        measure(name, [systolic])
    clock.shift(timedelta(minutes=61))
    shown = logged_in("nurse").get("/review/")
    for _ in range(2):
        shown = form_of(shown, action="acknowledge").submit()
        assert [row.patient.identifier for row in shown.context["rows"]] == ["a", "b", "c"]
    assert queue(shown.client) == [("Escalated", "c"), ("Urgent", "a"), ("Urgent", "b")]


@pytest.fixture
def mistyped(nurse):
    """The patient's page, just after 224/78 was typed for 124/78."""
    measure("ada", [120] * 7)
    shown = form_of(nurse.get(PAGE), form="reading").submit(systolic=224, diastolic=78)
    assert "severe_high" in live_flags()
    return shown


def assert_set_aside(nurse, state):
    original = Reading.objects.get(systolic=224)
    assert (original.state, original.changes.get().by.username) == (state, "nurse")
    assert live_flags() == {}
    assert "224" not in words(nurse.get(f"{PAGE}report/"))
    assert not Event.objects.filter(text__contains="224").exists()


def test_recorded_by_mistake_withdraws_a_telephone_reading(nurse, mistyped):
    said = words(form_of(mistyped, form="removal").submit())
    assert "Reading withdrawn by nurse 224/78 mmHg" in said
    assert "Removed by nurse" in said
    assert_set_aside(nurse, "excluded")


def test_a_nurse_corrects_a_reading(nurse, mistyped):
    chosen = nurse.get(PAGE, {"reading": Reading.objects.get(systolic=224).pk})
    withdrawal = form_of(chosen, form="withdrawal")
    corrected = form_of(chosen, form="correction").submit(systolic=124)

    assert "224/78 mmHg of 16 Mar, 06:00 is now 124/78 mmHg" in words(corrected)
    assert_set_aside(nurse, "corrected")
    assert "already been set aside" in words(withdrawal.submit())
    form_of(corrected, form="removal").submit()
    assert Reading.objects.get(systolic=124).state == "excluded"


def test_a_reading_that_was_withdrawn_by_mistake_can_be_typed_again(mistyped):
    withdrawn = form_of(mistyped, form="removal").submit()
    form_of(withdrawn, form="reading").submit(systolic=224, diastolic=78)
    assert "severe_high" in live_flags()


def test_the_api_withdraws_a_reading_once_and_only_under_its_patient(nurse, mistyped, api):
    measure("bob", [120])
    route = f"readings/{Reading.objects.get(systolic=224).pk}/withdraw/"
    reason = {"reason": "Typing error"}
    assert api.post(f"/api/v1/patients/bob/{route}", reason).status_code == 404
    assert api.post(f"/api/v1/patients/ada/{route}", {}).status_code == 400
    assert api.post(f"/api/v1/patients/ada/{route}", reason).status_code == 200
    assert api.post(f"/api/v1/patients/ada/{route}", reason).status_code == 409
    assert_set_aside(nurse, "excluded")


@pytest.mark.parametrize(
    ("at", "doubt"), [("2026-03-16T09:00", "in the future"), ("2025-03-16T05:00", "1 year ago")]
)
def test_an_unlikely_time_is_questioned_once(nurse, flag, at, doubt):
    asked = form_of(nurse.get(PAGE), form="reading").submit(pulse=61, measured_at=at)
    assert doubt in words(asked)
    assert not Reading.objects.filter(pulse=61).exists()
    form_of(asked, form="reading").submit()
    assert Reading.objects.filter(pulse=61).exists()


def test_a_form_from_before_a_new_login_is_offered_again(nurse, flag):
    strict = Client(enforce_csrf_checks=True)
    strict.cookies = nurse.cookies
    form = form_of(strict.get(PAGE), form="event")
    strict.cookies["csrftoken"] = "x" * 32

    forged = strict.post(PAGE, form.data(text="Rang"), headers={"Origin": "http://other.example"})
    assert (forged.status_code, "Rang" in forged.text) == (403, False)
    refused = form.submit(text="Rang her")
    assert "What you wrote Rang her" in words(refused)
    form_of(refused, form="event").submit()
    assert Event.objects.get().text == "Rang her"


def test_a_form_is_not_saved_under_the_name_of_whoever_logged_in_since(nurse, flag):
    form = form_of(nurse.get(PAGE), form="event")
    form.client = logged_in("colleague")
    assert "Not yours: nurse's login ended" in words(form.submit(text="Rang her"))
    assert not Event.objects.exists()
