"""The same access checks on every review page and form. One that is not in the table fails."""

import pytest
from django.test import Client

from patients.models import AccessRecord, Event, Flag, Patient, Reading
from patients.security.roles import Role
from telehealth.review import flag_page, patient_forms, urls
from tests.clinic import AS_OF, NOW, live_flags, measure, record
from tests.telehealth.review.browsing import logged_in

PATIENT, FLAG = "patients/<identifier:identifier>/", "flags/<int:id>/"
LISTS = [
    "",
    "live/",
    "live/report/",
    "news/",
    "patients/",
    "programme/",
    "due/",
    "programme/months/<str:month>/",
]
OF_ONE = [FLAG, PATIENT, f"{PATIENT}report/", f"{PATIENT}history/", "recordings/<int:id>/chart/"]
TOTALS = "programme/months/"
# test_sessions.py and ../accounts have these. They show no patient.
OF_THE_USER = ["login/", "login/code/", "sign-on/", "sign-on/callback/", "logout/"]
OF_THE_USER += ["password/", "tokens/"]
# test_inbox_page.py makes the same checks of this one, which shows no patient.
INBOX = "unmatched/"
# By action or form: what to send, and a row that exists only once that is done.
REVIEWS = {
    "acknowledge": ({"note": "rang"}, Flag.objects.filter(history__note="rang")),
    "snooze": ({"hours": 4}, Flag.objects.filter(status="snoozed")),
    "resolve": ({"outcome": "treated"}, Flag.objects.filter(outcome="treated")),
    "assign": ({"to": "colleague"}, Flag.objects.filter(owner__username="colleague")),
    "reopen": ({}, Flag.objects.filter(history__action="reopened")),
}
FORMS = {
    "event": ({"kind": "contact", "day": AS_OF}, Event.objects.filter(kind="contact")),
    "reading": ({"pulse": 61}, Reading.objects.filter(pulse=61)),
    "medication": ({"drug": "A", "dose": "1", "day": AS_OF}, Event.objects.filter(drug="A")),
    "no_change": ({"look_again_on": "2026-04-01"}, Event.objects.filter(text="No change.")),
    "limits": ({"high_systolic": 141}, Patient.objects.filter(high_systolic=141)),
    "monitoring": ({"monitoring": "paused"}, Patient.objects.filter(monitoring="paused")),
    "correction": ({"systolic": 151}, Reading.objects.filter(state="corrected")),
    "withdrawal": ({}, Reading.objects.filter(state="excluded")),
    "removal": ({}, Event.with_removed.filter(removed_by__username="colleague")),
}
WRITES = [
    *((FLAG, {"action": name} | body, row) for name, (body, row) in REVIEWS.items()),
    *((PATIENT, {"form": name} | body, row) for name, (body, row) in FORMS.items()),
]


def test_the_table_holds_every_page_and_form():
    assert {str(each.pattern) for each in urls.urlpatterns} == {
        TOTALS,
        *LISTS,
        *OF_ONE,
        INBOX,
        *OF_THE_USER,
    }
    assert (set(REVIEWS), set(FORMS)) == (set(flag_page.ACTIONS), set(patient_forms.FORMS))


@pytest.fixture
def call(clinic):
    """Opens a page on what belongs to the team "south", or with a body posts to it."""
    patient = measure("southerner", [150, 200], team="south")
    flag = live_flags(patient)["severe_high"]
    event = patient.events.create(kind="note", day=AS_OF, recorded_at=NOW, look_again_on=AS_OF)
    reading = patient.readings.get(systolic=150)
    recording = record("southerner", {"core_temp_c": [37, 37]}).appended[0].recording

    def call(client, route, body=None):
        key = flag.pk if route == FLAG else recording.pk
        path = route.replace("<identifier:identifier>", "southerner").replace("<int:id>", str(key))
        path = path.replace("<str:month>", "2026-03")
        if body is None:
            return client.get(f"/review/{path}", {"show": f"{flag.pk}-1", "search": "erner"})
        if body.get("action") == "reopen":
            Flag.objects.update(status="acknowledged")
        about = {"event": event.pk, "reading": reading.pk, "care_plan": patient.care_plan_id}
        return client.post(f"/review/{path}", body | about)

    return call


def assert_shut_to_all_but_people(call, *request):
    assert call(Client(), *request)["Location"].startswith("/review/login/?next=")
    assert call(logged_in("hub", team="south", role=Role.GATEWAY), *request).status_code == 403
    auditor = logged_in("auditor", team="south", role=Role.AUDITOR)
    assert call(auditor, *request)["Location"] == "/admin/patients/accessrecord/"


@pytest.mark.parametrize("route", ["password/", "tokens/"])
def test_a_users_own_pages_are_for_people(call, route):
    assert_shut_to_all_but_people(call, route, {"issue": ""})


def test_the_monthly_totals_count_only_the_users_teams(call):
    assert_shut_to_all_but_people(call, TOTALS)
    assert call(logged_in("stranger"), TOTALS).context["months"] == []
    assert call(logged_in("colleague", team="south"), TOTALS).context["months"][0].patients == 1


def logged():
    return list(AccessRecord.objects.values_list("user", "action", "route", "team__name"))


@pytest.mark.parametrize("route", LISTS + OF_ONE)
def test_each_reader_gets_what_is_theirs_and_is_logged(call, route):
    assert_shut_to_all_but_people(call, route)
    other_team = call(logged_in("stranger"), route)
    assert other_team.status_code == (200 if route in LISTS else 404)
    assert "south" not in other_team.text
    assert logged() == []

    own_team = call(logged_in("colleague", team="south"), route)
    assert "southerner" in own_team.text
    assert "no-store" in own_team["Cache-Control"]
    assert "default-src" in own_team["Content-Security-Policy"]
    assert logged() == [("colleague", "read", f"GET /review/{route}", "south")]


@pytest.mark.parametrize(("route", "body", "leaves"), WRITES, ids=[*REVIEWS, *FORMS])
def test_only_the_patients_team_writes_and_is_logged(call, route, body, leaves):
    colleague, forged = logged_in("colleague", team="south"), Client(enforce_csrf_checks=True)
    forged.cookies = colleague.cookies
    assert_shut_to_all_but_people(call, route, body)
    assert call(logged_in("stranger"), route, body).status_code == 404
    assert call(forged, route, body).status_code == 403
    assert (leaves.exists(), logged()) == (False, [])

    assert call(colleague, route, body).status_code == 302
    assert leaves.exists()
    assert logged() == [("colleague", "change", f"POST /review/{route}", "south")]
