"""The live board's page, the shift report, and how workers look on the other pages."""

import csv
import io
import re
from datetime import timedelta

import pytest
from django.test import Client
from django.utils.html import strip_tags

from patients.models import AccessRecord, Flag
from patients.security.roles import Role
from tests.clinic import NOW
from tests.shift import enrol, go_on, ramp, send, states
from tests.telehealth.review.browsing import logged_in

BOARD, REPORT = "/review/live/", "/review/live/report/"


@pytest.fixture
def officer(api):
    return logged_in("officer")


def words(response):
    return re.sub(r"\s+", " ", strip_tags(response.text))


def test_only_the_workers_team_ends_a_shift_and_is_logged(api, officer):
    body = {"end": send(api, "ada", [37.5] * 5)}
    forged = Client(enforce_csrf_checks=True)
    forged.cookies = officer.cookies
    assert Client().post(BOARD, body)["Location"].startswith("/review/login/")
    assert logged_in("hub", role=Role.GATEWAY).post(BOARD, body).status_code == 403
    assert logged_in("stranger", team="south").post(BOARD, body).status_code == 404
    assert forged.post(BOARD, body).status_code == 403
    assert officer.post(BOARD, {"end": "ada"}).status_code == 404
    logged_in("outsider", team="south").post(BOARD, {"end_calm": "yes"})
    assert states(api) == {"ada": "ok"}

    assert "ada: shift ended" in words(officer.post(BOARD, body, follow=True))
    assert states(api) == {}
    assert AccessRecord.objects.filter(user="officer", action="change").count() == 1
    officer.post(BOARD, {"resume": body["end"]})
    assert states(api) == {"ada": "ok"}


def test_ending_everybodys_shift_leaves_whoever_needs_attention(api, officer):
    send(api, "calm", [37.5] * 5)
    send(api, "hot", [39.1] * 5)
    send(api, "lost", [37.5] * 5, ago=12)
    send(api, "cooled", [39.1] * 5 + ramp(39, 37.8, 40))
    officer.post(BOARD, {"end_calm": "yes"})
    assert set(states(api)) == {"hot", "lost", "cooled"}


def test_a_heat_warning_is_announced_only_on_heat_work(api, officer):
    enrol(api, "patient", "esh-nice")
    for name in ("patient", "worker"):
        send(api, name, ramp(37.4, 38.7, 40))
    keys = officer.get("/review/news/").json()["urgent"]
    html = officer.get("/review/news/", {"show": keys}).json()["html"]
    assert (len(keys), "New warning" in html, "worker" in html) == (1, True, True)


def test_the_queue_shows_the_recordings_number_while_live_and_its_peak_afterwards(
    api, clock, officer
):
    key = send(api, "ada", ramp(38, 39.2, 40))
    go_on(api, clock, "ada", ramp(39.2, 38.0, 30))
    queue = officer.get("/review/")
    assert "38.0 °C Now, 0 min ago" in words(queue)
    assert "The last hour" in queue.text

    api.post(f"/api/v1/recordings/{key}/end/")
    queue = officer.get("/review/")
    assert "39.2 °C Peak" in words(queue)
    assert "Around the alert" in queue.text
    assert "No home readings" not in queue.text


def test_a_worker_has_no_empty_panels_and_a_lost_sensor_shows_on_any_plan(api, officer):
    enrol(api, "patient", "esh-nice")
    for name in ("patient", "worker"):
        send(api, name, [38.5] * 20, ago=25)
    patient, worker = (words(officer.get(f"/review/patients/{n}/")) for n in ("patient", "worker"))
    report = words(officer.get("/review/patients/worker/report/"))
    for empty in ("No home readings", "Means"):
        assert (empty in patient, empty in worker, empty in report) == (True, False, False)
    assert "Sensor lost: shift. No signal for 25 min: it was 38.5 °C" in patient


def test_watching_keeps_the_login_alive(api, clock, officer):
    send(api, "ada", [37.5] * 5)
    for _ in range(4):
        assert officer.get(BOARD, {"poll": ""}).status_code == 200
        clock.shift(timedelta(minutes=20))


def test_the_report_has_each_persons_peak_minutes_alerts_answers_and_gaps(api, clock, officer):
    key = send(api, "=ada", [38.6] * 10 + [38.9] * 5 + [39.0] * 7 + [39.3, 39.5, 39.64, 39.5])
    send(api, "bo", [37.2] * 30)
    clock.shift(timedelta(minutes=3))
    api.post(f"/api/v1/flags/{Flag.objects.get().pk}/acknowledge/")
    clock.shift(timedelta(minutes=12))
    officer.get(BOARD)
    send(api, "=ada", [38.2])
    api.post(f"/api/v1/recordings/{key}/end/")
    clock.shift(timedelta(minutes=10))

    ada, bo = csv.DictReader(io.StringIO(officer.get(REPORT, {"format": "csv"}).text))
    expected = {
        "patient": "'=ada",
        "peak": "39.64",
        "peak_at": "2026-03-16T05:59:00+00:00",
        "minutes_above_warning": "11",
        "minutes_above_urgent": "3",
        # The heat, which was answered, and the lost sensor, which came back first.
        "alerts": "2",
        "unanswered": "1",
        "answered_by": "nurse",
        "slowest_answer_minutes": "3",
        "gaps": "1",
        "gap_minutes": "15",
    }
    assert {name: ada[name] for name in expected} == expected
    # This sensor is still silent.
    assert (bo["minutes_above_warning"], bo["gaps"], bo["gap_minutes"]) == ("0", "1", "25")
    page = words(officer.get(REPORT))
    assert "06:00, answered by nurse after 3 min" in page
    assert "06:15, cleared before anybody answered" in page
    assert "06:15, not answered" in page


def test_the_report_keeps_to_its_period_and_refuses_an_impossible_one(api, officer):
    send(api, "ada", [39.6] * 5, ago=600)
    send(api, "ada", [37.5] * 5)
    assert "37.5 °C" in words(officer.get(REPORT, {"since": "2026-03-16T05:00"}))
    assert "39.6 °C" in words(officer.get(REPORT, {"until": "2026-03-16T05:00"}))
    for period, problem in [
        ({"since": "soon"}, "From: Enter a valid date"),
        ({"since": NOW + timedelta(1)}, "must begin before it ends"),
        ({"since": "2020-01-01"}, "at most 7 days"),
        ({"until": "0001-01-01"}, "Check the year"),
    ]:
        assert problem in words(officer.get(REPORT, period))


def test_the_report_has_a_peak_that_a_fast_clock_dated_ahead(api, officer):
    send(api, "ada", [38.0] * 5 + [38.3], ago=-2)
    assert "38.3 °C" in words(officer.get(REPORT))


def test_a_sensor_that_is_worn_into_the_next_shift_can_be_resumed(api, clock, officer):
    officer.post(BOARD, {"end": send(api, "ada", [37.0])})
    go_on(api, clock, "ada", [37.0] * 900)
    assert "Resume ada" in logged_in("relief").get(BOARD).text
