from datetime import timedelta

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext

from patients.models import AccessRecord, Flag, Patient, Sighting
from telehealth.review import queue_page
from tests.clinic import AS_OF, NOW, client_for, live_flags, measure, night, record
from tests.telehealth.review.browsing import logged_in, queue, review, words

TODAY = {"last_day": AS_OF + timedelta(1), "hour": 5}


def urgent(name, systolic=200):
    return live_flags(measure(name, [systolic], **TODAY))["severe_high"]


def test_what_is_new_comes_first_but_never_above_what_is_urgent(nurse, clock):
    followed = measure("followed", [160] * 7)
    measure("new", [140] * 7)
    measure("silent", [120] * 7, last_day=AS_OF - timedelta(12))
    night()
    review(nurse, live_flags(followed)["sustained_high"], "acknowledge")
    review(nurse, urgent("in hand"), "acknowledge")
    urgent("overlooked", 181)
    clock.shift(timedelta(hours=9))
    urgent("just in", 230)

    assert queue(logged_in("nurse")) == [
        ("Escalated", "overlooked"),
        ("Urgent", "just in"),
        ("Urgent", "in hand"),
        ("New or worse", "new"),
        ("Being followed", "followed"),
        ("Silent", "silent"),
    ]


def test_filters_choose_patients_and_leave_them_in_their_place(nurse):
    measure("ada", [150] * 7), measure("bob", [160] * 7), measure("calm", [120] * 7)
    night()
    review(nurse, urgent("ada"), "assign", to="nurse")
    Patient.objects.exclude(identifier="ada").update(name="Bea Muñoz")
    ada, bob = ("Urgent", "ada"), ("New or worse", "bob")

    assert queue(nurse, kind="sustained_high") == [ada, bob]
    assert queue(nurse, assigned="me") == queue(nurse, severity="urgent") == [ada]
    assert queue(nurse, search="muñoz") == [bob]
    others = nurse.get("/review/", {"search": "muñoz"}).context["others"]
    assert [each.identifier for each in others] == ["calm"]


@pytest.mark.parametrize("query", ["kind=x", "search=%00", "page=-1", "page=x", "team=%00&new=x"])
def test_a_filter_that_cannot_be_read_hides_nobody(nurse, query):
    urgent("ada")
    for page in ("/review/", "/review/patients/", "/review/programme/"):
        assert "/review/patients/ada/" in nurse.get(f"{page}?{query}").text


def test_it_says_which_night_it_reflects(nurse, clock):
    assert "No night has run" in words(nurse.get("/review/"))
    night(AS_OF - timedelta(1))
    said = words(nurse.get("/review/"))
    assert "Night of Saturday 14 March" in said
    assert "The night of 2026-03-15 has not run" in said


def test_a_row_leads_with_the_reading_that_matters(nurse):
    measure("ada", [(150, 80), (205, 100), (190, 95), (130, 75)])
    measure("bob", [(120, 70, 30)])
    record("cyd", {"core_temp_c": [40] * 30})
    said = words(nurse.get("/review/"))
    assert "205/100 mmHg Flagged, 13 Mar, 08:00 Latest 130/75 , 15 Mar, 08:00" in said
    assert "7 days to 15 Mar 169/88" in said
    assert "30 bpm Flagged" in said
    assert said.count("7 days to") == 1
    assert "40.0 °C" in said


def test_the_pages_show_the_mean_that_the_flag_quotes(nurse):
    measure("ada", [150] * 7)
    night()
    measure("ada", [168], **TODAY)
    measure("ada", [166], hour=20)

    api = client_for("nurse", team="north")
    week = api.get("/api/v1/patients/ada/summary/").json()["last_7_days"]
    (flag,) = api.get("/api/v1/flags/?kind=sustained_high").json()["results"]
    judged = flag["evidence"]["systolic"]
    assert (week["all_day"]["systolic"], week["label"]) == (153.7, "7 days to 16 Mar 2026")
    assert (judged["week_mean"], judged["week_mean_label"]) == (150, "7 days to 15 Mar 2026")
    assert "150/75 mmHg 7 days to 15 Mar" in words(nurse.get("/review/"))
    for page in ("/review/patients/ada/", "/review/patients/ada/report/"):
        assert "30 days Blood pressure (mmHg) 150/75" in words(nurse.get(page))


def test_more_rows_take_no_more_queries(nurse, monkeypatch):
    def queries():
        with CaptureQueriesContext(connection) as made:
            nurse.get("/review/?background")
        return len(made)

    review(nurse, urgent("first"), "assign", to="nurse")
    few = queries()
    for number in range(5):
        review(nurse, urgent(f"p{number}"), "assign", to="nurse")
    assert queries() == few
    monkeypatch.setattr(queue_page, "PAGE_ROWS", 4)
    assert len({*queue(nurse), *queue(nurse, page=2)}) == 6


def test_polling_is_no_look_at_a_flag(nurse):
    before = nurse.get("/review/news/").json()
    urgent("ada")
    after = nurse.get("/review/news/").json()
    assert (before["urgent"], len(after["urgent"])) == ([], 1)
    assert before["version"] != after["version"]
    assert not AccessRecord.objects.exists()

    assert "200/100" in nurse.get("/review/news/", {"show": after["urgent"]}).json()["html"]
    assert "200/100" in nurse.get("/review/?background").text
    assert not Sighting.objects.exists()
    nurse.get("/review/")
    assert Sighting.objects.exists()


def test_a_flag_is_news_again_when_it_worsens_returns_or_escalates(nurse, clock):
    def keys():
        return logged_in("nurse").get("/review/news/").json()["urgent"]

    urgent("ada")
    seen = keys()
    flag = live_flags(measure("ada", [220], last_day=NOW.date(), hour=6))["severe_high"]
    seen += keys()
    review(nurse, flag, "snooze", hours=1)
    assert keys() == []
    for hours in (1, 9):
        clock.shift(timedelta(hours=hours))
        seen += keys()
    assert len(set(seen)) == 4


def test_a_review_goes_back_to_where_it_came_from(nurse):
    flag, place = urgent("24/0017"), "/review/?severity=urgent#row-7"
    assert review(nurse, flag, "acknowledge", next=place)["Location"] == place
    for elsewhere in ("https://example.org/", "//example.org/", "admin:index"):
        answer = review(nurse, flag, "acknowledge", next=elsewhere)
        assert answer["Location"] == "/review/patients/24%2F0017/"


def test_a_flag_that_got_worse_comes_back_with_the_note(nurse):
    flag = urgent("ada")
    measure("ada", [230], last_day=NOW.date(), hour=6)
    # In another tab.
    nurse.get("/review/")

    answer = review(nurse, flag, "resolve", outcome="false_alarm", note="Cuff was loose")

    assert "got worse" in words(answer)
    assert "230/115" in words(answer)
    assert ">Cuff was loose</textarea>" in answer.text
    assert 'name="revision" value="2"' in answer.text
    assert Flag.objects.get().status == "open"


@pytest.mark.parametrize(
    ("action", "fields", "problem"),
    [
        ("snooze", {}, "Say for how long"),
        ("snooze", {"until": "2027-03-16"}, "within the next 90 days"),
        ("snooze", {"until": "9999-12-31"}, "within the next 90 days"),
        ("snooze", {"until": "soon"}, "valid date"),
        ("resolve", {}, "Choose an outcome"),
        ("resolve", {"outcome": "cleared"}, "valid choice"),
        ("assign", {"to": "stranger"}, "care team"),
        ("erase", {}, "valid choice"),
    ],
)
def test_a_review_that_cannot_be_done_says_why(nurse, action, fields, problem):
    logged_in("stranger", team="south")
    answer = review(nurse, flag := urgent("ada"), action, note="Rang twice", **fields)
    assert problem in words(answer)
    assert ">Rang twice</textarea>" in answer.text
    assert flag.history.count() == 1


def test_a_treated_pressure_is_followed_up_and_a_snoozed_one_can_be_found(nurse):
    ada, bob = measure("ada", [150] * 7), measure("bob", [150] * 7)
    night()
    review(nurse, live_flags(ada)["sustained_high"], "resolve", outcome="treated")
    review(nurse, live_flags(bob)["sustained_high"], "snooze", until="2026-03-20")

    said = words(nurse.get("/review/"))
    assert "ada: resolved, to be looked at again on 30 Mar" in said
    assert "Nobody is waiting" in said
    assert list(nurse.get("/review/patients/?snoozed").context["page"]) == [bob]
    assert "Until 20 Mar 2026, 00:00." in words(nurse.get("/review/patients/bob/"))


def test_a_search_finds_whom_the_filters_or_a_snooze_hide(nurse):
    urgent("hidden")
    review(nurse, urgent("snoozed"), "snooze", hours=1)
    measure("calm", [120])
    Patient.objects.update(name="Synthetic Müller")

    page = nurse.get("/review/", {"search": "muller", "assigned": "me"})
    found = [
        (each.identifier, each.hidden_severity, each.snoozed_until)
        for each in page.context["others"]
    ]
    assert found == [
        ("hidden", "urgent", None),
        ("calm", None, None),
        ("snoozed", None, NOW + timedelta(hours=1)),
    ]
    for sentence in ("hidden by the filters", "A flag is snoozed until", "Nothing is waiting"):
        assert page.text.count(sentence) == 1
