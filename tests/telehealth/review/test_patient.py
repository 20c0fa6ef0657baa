from datetime import date, timedelta

import pytest

from patients.models import CareTeam, Event, Patient, Reading
from telehealth.review.plots import Plot
from telehealth.templatetags.review import dialled
from tests.clinic import AS_OF, live_flags, measure, night, noisy
from tests.telehealth.review.browsing import logged_in, review, words

PAGE = "/review/patients/ada/"


@pytest.fixture
def ada(clinic):
    return measure("ada", [120] * 7)


def send(client, form, **fields):
    return words(client.post(PAGE, {"form": form} | fields, follow=True))


def test_a_reading_by_telephone_is_flagged_at_once_with_its_mark_and_note(nurse, ada):
    reading = {"systolic": 204, "diastolic": 110, "irregular": "on", "note": "Headache"}
    said = send(nurse, "reading", **reading)
    assert "already stored" in send(nurse, "reading", **reading)

    stored = Reading.objects.get(systolic=204)
    assert (stored.entry, stored.irregular, stored.note) == ("typed", True, "Headache")
    assert "Urgent Severe high" in said
    assert "by nurse Reading taken by telephone: 204/110 mmHg" in said


def test_a_time_by_telephone_is_on_the_patients_clock(nurse, ada):
    Patient.objects.update(time_zone="Asia/Tokyo")
    assert "16 Mar, 14:30" in send(nurse, "reading", pulse=61, measured_at="2026-03-16T14:30")
    assert Reading.objects.get(pulse=61).measured_at.isoformat() == "2026-03-16T05:30:00+00:00"


def test_a_change_of_limits_leaves_a_colleagues_change_standing(nurse, ada):
    plan = {"care_plan": ada.care_plan_id, "initial-care_plan": ada.care_plan_id}
    send(logged_in("colleague"), "limits", high_diastolic=80, **plan)
    said = send(nurse, "limits", high_systolic=140, high_diastolic="", **plan)
    assert Patient.objects.get().own_limits == {"high_systolic": 140, "high_diastolic": 80}
    assert "by nurse Changed high systolic 135 (plan) → 140" in said

    send(nurse, "limits", high_systolic="", **plan, **{"initial-high_systolic": 140})
    assert Patient.objects.get().own_limits == {"high_diastolic": 80}


def test_a_pause_and_its_end(nurse, ada):
    last_day = {"paused_until": "2026-03-20"}
    assert "Paused until 20 Mar" in send(nurse, "monitoring", monitoring="paused", **last_day)
    send(nurse, "monitoring", monitoring="active", **last_day)
    assert Patient.objects.values_list("monitoring", "paused_until").get() == ("active", None)


def test_an_event_is_charted_and_a_mistaken_one_can_be_removed(nurse, ada):
    other = measure("bob", [120]).events.create(kind="note", day=AS_OF, recorded_at=ada.enrolled_at)
    send(nurse, "event", kind="medication_change", day="2026-03-12", text="Ramipril 5 mg")
    (panel,) = nurse.get(PAGE).context["panels"]
    assert [each.text for each in panel.plot.texts if each.style == "event-label"] == ["M"]
    assert "Ramipril 5 mg" in words(nurse.get(f"{PAGE}report/"))

    assert "Not saved" in send(nurse, "removal", event=other.pk)
    send(nurse, "removal", event=ada.events.get().pk)
    assert Event.objects.get() == other


@pytest.mark.parametrize(
    ("form", "fields", "problem"),
    [
        ("reading", {}, "at least one value"),
        ("reading", {"systolic": 80, "diastolic": 120}, "swapped"),
        ("reading", {"systolic": 1200}, "less than or equal to 300"),
        ("reading", {"pulse": 60, "measured_at": "2027-01-01T08:00"}, "future"),
        ("reading", {"systolic": 220, "measured_at": "2062-01-01T08:00"}, "future"),
        ("limits", {"high_systolic": 200}, "high systolic (200) must be below severe systolic"),
        ("limits", {"silent_days": 999}, "between 1 and 365"),
        ("monitoring", {"monitoring": "paused", "paused_until": "2026-03-01"}, "in the past"),
        ("monitoring", {"monitoring": "active", "paused_until": "2026-04-01"}, "Choose Paused"),
        ("event", {"kind": "note", "day": "2026-03-16"}, "needs a text"),
        ("event", {"kind": "note", "day": "0001-01-01", "text": "x"}, "Must lie between"),
    ],
)
def test_a_refused_form_says_why_and_changes_nothing(nurse, ada, form, fields, problem):
    said = send(nurse, form, care_plan=ada.care_plan_id, **fields)
    assert problem in said
    stored = Patient.objects.get()
    assert (stored.own_limits, stored.monitoring) == ({}, "active")
    assert (stored.readings.count(), stored.events.count()) == (7, 0)


def test_the_chart_holds_the_forecast_limits_and_flagged_readings(nurse):
    measure("ada", [*noisy(60, 140, seed=1), (200, 90)])
    night()
    (panel,) = nurse.get(PAGE).context["panels"]
    texts = {(each.style, each.text): each for each in panel.plot.texts}
    assert {"band", "forecast", "reading", "mean"} <= {style for style, _ in panel.plot.paths}
    limits = [texts["limit-label", each].y for each in ("180 sys", "135 sys", "85 dia")]
    assert texts["flagged", "▲"].y < limits[0] < limits[1] < limits[2]
    assert all(0 <= each.x <= 100 and 0 <= each.y <= 100 for each in panel.plot.texts)
    assert "chance of averaging above the limit" in panel.outlook[0]


def test_a_line_breaks_where_nobody_measured():
    plot = Plot("", across=(0, 10), up=(0, 100))
    plot.line("mean", [(0, 0), (1, 50), (10, 100)], longest_gap=4)
    assert plot.paths == [("mean", "M0 100h0L10 50M100 0h0")]


def test_a_patient_with_no_readings_old_readings_or_a_damaged_series_has_a_page(nurse, ada):
    Patient.objects.create(identifier="new", team=ada.team, care_plan=ada.care_plan)
    measure("gone", noisy(40, seed=2), last_day=AS_OF - timedelta(400))
    night()
    ada.series.update(packed=b"odd")
    for name, charts in (("new", 0), ("gone", 1), ("ada", 1)):
        for page in ("", "report/"):
            assert len(nurse.get(f"/review/patients/{name}/{page}").context["panels"]) == charts


def test_names_and_notes_stay_text(nurse):
    markup = '"><img src=x onerror=alert(1)>'
    ada = measure("ada", [200] * 7)
    Patient.objects.update(name=markup, phone=markup, birth_date=date(1950, 3, 17))
    CareTeam.objects.update(name=markup)
    flag = live_flags(ada)["severe_high"]
    send(nurse, "event", kind="note", day=AS_OF, text=markup)
    send(nurse, "reading", systolic=210, note=markup)
    keys = nurse.get("/review/news/").json()["urgent"]

    news = nurse.get("/review/news/", {"show": keys}).json()["html"]
    refusal = review(nurse, flag, "snooze", hours=1, note=markup, until=markup, next=f"/{markup}")
    review(nurse, live_flags(ada)["severe_high"], "acknowledge", note=markup)
    paths = ("/review/", "/review/patients/", "/review/programme/", PAGE, f"{PAGE}report/")
    pages = [nurse.get(path, {"search": markup}) for path in paths]

    for text in (news, refusal.text, *(each.text for each in pages)):
        assert "<img src=x" not in text
        assert "&lt;img src=x" in text
    assert "age 75" in words(pages[0])


@pytest.mark.parametrize(
    ("phone", "number"),
    [("+44 (0)7700 900-123", "+447700900123"), ("07700 900123 (son), 07700 900124", "")],
)
def test_only_a_plain_number_is_dialled(phone, number):
    assert dialled(phone) == number
