"""The rules on a patient's own history, with corrections, reviews, nights and every way in."""

import json
from datetime import timedelta

import pytest
from django.contrib.auth.models import User
from django.db import connection
from django.test.utils import CaptureQueriesContext

from patients.curation.corrections import set_state
from patients.models import CarePlan, Flag, Patient, Reading
from patients.security.roles import Role
from telehealth.review.patient_forms.readings import ReadingForm
from tests.clinic import AS_OF, NOW, because, client_for, command, live_flags, measure, night


@pytest.fixture
def ada(api):
    return measure("ada", [(126, 76, 68)] * 30)


def send(api, minutes_ago=0, **values):
    row = {"measured_at": NOW - timedelta(minutes=minutes_ago)} | values
    answer = api.post("/api/v1/patients/ada/readings/", [row])
    assert answer.status_code < 300, answer.json()


def change(api, **fields):
    answer = api.patch("/api/v1/patients/ada/", fields)
    assert answer.status_code == 200, answer.json()
    return answer.json()


def test_a_sitting_leaves_its_flag_with_its_reading_and_returns_with_it(api, ada):
    send(api, 300, systolic=174, diastolic=98)
    send(api, systolic=173, diastolic=97)
    first = Reading.objects.filter(systolic=174)
    set_state(first, Reading.State.EXCLUDED, because())
    assert Flag.objects.get().outcome == "data_corrected"
    set_state(first, Reading.State.ACTIVE, because())
    assert list(live_flags()) == ["confirmed_high"]


def test_a_false_repeat_that_is_set_aside_no_longer_calms(api, ada):
    send(api, 5, systolic=95, diastolic=58, pulse=118)
    send(api, systolic=125, diastolic=75, pulse=70)
    night()
    assert live_flags() == {}
    set_state(Reading.objects.filter(systolic=125), Reading.State.EXCLUDED, because())
    assert live_flags()["several_measures"].severity == "urgent"


def test_a_laxer_setting_closes_no_flag_on_a_sitting(api, ada):
    send(api, 120, pulse=124)
    change(api, own_limits={"sudden_pulse_bpm": 0})
    night()
    send(api, pulse=126)
    assert [each["pulse"] for each in live_flags()["sudden_pulse"].flagged_readings] == [124]


def test_a_night_leaves_this_mornings_gain_and_a_withdrawal_closes_it(api):
    measure("ada", [(None, None, None, 80)] * 10)
    change(api, care_plan="heart-failure")
    send(api, weight_kg=83)
    night()
    flag = live_flags()["weight_gain"]
    assert (flag.revision, flag.reason[:23]) == (1, "Gained 3.0 kg in 1 day,")
    set_state(Reading.objects.filter(weight_kg=83), Reading.State.EXCLUDED, because())
    assert live_flags() == {}


def test_a_night_of_the_past_judges_sittings_without_its_future(clinic):
    last_day = AS_OF - timedelta(60)
    ill = [(124, 76, 66)] * 20 + [(124, 76, 122)] + [(124, 76, 110)] * 30
    measure("ada", ill, last_day=last_day + timedelta(30))
    night(last_day - timedelta(1))
    assert live_flags() == {}
    night(last_day)
    flag = live_flags()["sudden_pulse"]
    assert (flag.usual_levels, len(flag.flagged_readings)) == ({"pulse": 66}, 1)


@pytest.mark.parametrize(("outcome", "left"), [("treated", 0), ("false_alarm", 2)])
def test_one_review_covers_the_flags_of_one_sitting(api, ada, outcome, left):
    send(api, systolic=86, diastolic=50, pulse=136)
    (row,) = api.get("/api/v1/worklist/").json()["results"]
    assert row["flags"][0]["kind"] == "several_measures"
    api.post(f"/api/v1/flags/{row['flags'][0]['id']}/resolve/", {"outcome": outcome})
    assert len(live_flags()) == left


def test_a_review_covers_no_flag_that_is_unseen_or_has_another_sitting(api, ada):
    send(api, 300, systolic=88, diastolic=50)
    send(api, 10, systolic=86, diastolic=50, pulse=120)
    (row,) = api.get("/api/v1/worklist/").json()["results"]
    send(api, 5, note="chest pain")
    api.post(f"/api/v1/flags/{row['flags'][0]['id']}/resolve/", {"outcome": "treated"})
    assert set(live_flags()) == {"low", "symptom"}


def test_pregnancys_limits_last_six_weeks_or_until_a_clinician_ends_them(api, ada):
    change(api, care_plan="pregnancy")
    left = change(api, care_plan="esh-nice")
    last_day = NOW.date() + timedelta(42)
    assert (left["postpartum_until"], left["limits"]["severe_systolic"]) == (str(last_day), 160)
    assert change(api, postpartum_until=None)["limits"]["severe_systolic"] == 180

    change(api, postpartum_until=AS_OF)
    night(AS_OF - timedelta(1))
    assert Patient.objects.get().limits.severe_systolic == 160
    night()
    assert Patient.objects.get().limits.severe_systolic == 180


def test_the_symptoms_are_those_of_the_plan(api, ada):
    CarePlan.objects.update(urgent_symptoms="dolor pecho", warning_symptoms="")
    send(api, 120, note="dizzy, with chest pain")
    assert live_flags() == {}
    send(api, note="Dolor en el pecho. " + "Y " * 200)
    reason = live_flags()["symptom"].reason
    assert reason.index("Call now") < reason.index("The patient wrote")


OBSERVATION = {
    "resourceType": "Observation",
    "status": "final",
    "subject": {"reference": "Patient/ada"},
    "effectiveDateTime": "2026-03-16T05:00:00Z",
}
SYMPTOM = {"code": {"coding": [{"system": "http://loinc.org", "code": "75325-1"}]}}
NO_PRESSURE = {"code": {"coding": [{"system": "http://loinc.org", "code": "85354-9"}]}}


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", "patient,measured_at,systolic,diastolic,note\nada,2026-03-16T05:00Z,,,Fainted\n"),
        ("a.json", json.dumps(OBSERVATION | SYMPTOM | {"valueString": "Fainted"})),
        ("a.json", json.dumps(OBSERVATION | NO_PRESSURE | {"note": [{"text": "Fainted"}]})),
    ],
    ids=["table", "symptom", "no pressure"],
)
def test_a_file_may_hold_a_note_with_no_reading(api, ada, tmp_path, name, content):
    (tmp_path / name).write_text(content)
    for _ in range(2):
        status, _, errors = command("import_readings", tmp_path / name, "--team", "north")
        assert status == 0, errors
    assert Reading.objects.get(systolic=None).note == "Fainted"
    assert "with no reading" in live_flags()["symptom"].reason
    assert api.get("/api/v1/patients/ada/readings/").status_code == 200


def test_a_symptom_is_not_lost_to_a_failed_cuff_or_a_wrong_clock(api, ada):
    send(api, systolic=999, note="fainted")
    row = {"measured_at": "1970-01-01T00:01:00Z", "note": "chest pain"}
    api.post("/api/v1/patients/ada/readings/", [row])
    assert "chest pain" in live_flags()["wrong_clock"].reason
    assert live_flags()["symptom"].severity == "urgent"


def test_those_who_need_only_a_reminder_are_kept_apart(api, ada):
    for name, systolic in (("quiet", 120), ("high", 170), ("pregnant", 120)):
        measure(name, [systolic] * 7, last_day=AS_OF - timedelta(6))
    api.patch("/api/v1/patients/pregnant/", {"care_plan": "pregnancy"})
    night()

    def listed(need):
        return {
            row["patient"] for row in api.get(f"/api/v1/worklist/?needs={need}").json()["results"]
        }

    assert (listed("reminder"), listed("clinician")) == ({"quiet"}, {"high", "pregnant"})


def test_a_calm_post_costs_no_more_queries_under_a_flag(api, ada):
    def queries(minutes_ago):
        with CaptureQueriesContext(connection) as captured:
            send(api, minutes_ago, systolic=124, diastolic=78, pulse=66, spo2=97)
        return len(captured)

    queries(310)
    ordinary = queries(300)
    send(api, 200, systolic=210, diastolic=110, note="dizzy")
    assert queries(10) == ordinary


@pytest.mark.parametrize(
    ("minutes", "age"), [(0, "just now"), (1, "1 minute ago"), (150, "2 hours ago")]
)
def test_a_sentence_gives_a_readings_age_and_each_repeat_once(api, ada, minutes, age):
    for earlier in range(1, 7):
        send(api, minutes + earlier, systolic=150, diastolic=90)
    send(api, minutes, systolic=190, diastolic=100)
    sentence = live_flags()["severe_high"].sentence_at(NOW)
    assert sentence.count("150/90") == 1
    assert sentence.endswith(f"The newest evidence is from {age}.")


def test_taking_a_review_back_reopens_all_that_it_covered(api, ada):
    send(api, systolic=86, diastolic=50, pulse=136)
    (row,) = api.get("/api/v1/worklist/").json()["results"]
    for action, status in (("acknowledge", "acknowledged"), ("reopen", "open")):
        api.post(f"/api/v1/flags/{row['flags'][0]['id']}/{action}/")
        assert [flag.status for flag in live_flags().values()] == [status] * 3


@pytest.mark.parametrize(
    ("values", "is_dangerous"),
    [
        ({"note": "chest pain"}, True),
        ({"systolic": 93, "diastolic": 58, "pulse": 126, "spo2": 92}, True),
        ({"note": "no chest pain"}, False),
    ],
)
def test_the_inbox_knows_what_is_urgent_without_a_history(api, values, is_dangerous):
    hub = client_for("hub", team="north", role=Role.GATEWAY)
    hub.post("/api/v1/readings/", [{"patient": "stranger", "measured_at": NOW} | values])
    (kept,) = api.get("/api/v1/unmatched/").json()["results"]
    assert kept["dangerous"] == is_dangerous


def test_the_pages_take_and_show_a_note_with_no_reading(api, ada, client):
    client.force_login(User.objects.get(username="nurse"))
    send(api, 90, systolic=95, diastolic=58, pulse=118)
    form = ReadingForm({"note": "chest pain"}, patient=ada, now=NOW, name="reading")
    assert form.is_valid(), form.errors
    form.save(User.objects.get(username="nurse"))
    for path in ("/review/", "/review/patients/ada/"):
        page = client.get(path).content.decode()
        assert "with no reading" in page
        assert "usually 126 systolic" in page
