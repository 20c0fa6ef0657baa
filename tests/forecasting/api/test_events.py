from datetime import timedelta

import pytest

from forecasting import timeline as timeline_module
from forecasting.charts.patient import draw_patient
from forecasting.models import Forecast
from forecasting.timeline import timeline
from patients.models import Change, Event
from patients.security.roles import Role
from tests.clinic import AS_OF, NOW, client_for, command, measure, night, noisy
from tests.patients.admin.test_pages import log_in, page

EVENTS = "/api/v1/patients/ada/events/"


def post(api, days_ago, kind="medication_change", text="amlodipine 5 mg", route=EVENTS):
    return api.post(route, {"kind": kind, "day": AS_OF - timedelta(days_ago), "text": text})


def blend(as_of=AS_OF):
    return Forecast.objects.get(run__as_of=as_of, measure="systolic", method="blend")


def test_events_are_listed_newest_first_with_the_response_to_a_change(api):
    patient = measure("ada", noisy(60, 150, seed=1) + noisy(30, 135, seed=2))
    created = post(api, 30)
    post(api, 5)
    post(api, 40, "contact", "rang")

    first = api.get(EVENTS, {"limit": 2}).json()
    recent, old, contact = first["results"] + api.get(first["next"]).json()["results"]

    assert (created.status_code, created.json()["by"]) == (201, "nurse")
    assert (recent["day"], recent["response"], contact["response"]) == ("2026-03-10", None, None)
    systolic, diastolic = old["response"]["systolic"], old["response"]["diastolic"]
    assert systolic["lower_95"] < -15 < systolic["upper_95"] < 0
    assert (systolic["change"], diastolic["change"]) == pytest.approx((-15, -7.5), abs=2)
    assert len(api.get(EVENTS, {"kind": "contact"}).json()["results"]) == 1
    texts = [each.response_text[:11] for each in timeline(patient, now=NOW)]
    assert texts == ["Not known: ", "Systolic -1", ""]


@pytest.mark.parametrize(
    ("field", "body"),
    [
        ("kind", {"kind": "party"}),
        ("day", {"day": "0001-01-01"}),
        ("day", {"day": "9999-12-31"}),
        ("text", {"text": " "}),
        ("text", {"text": "a\0b"}),
        ("text", {"text": "a" * 2001}),
        ("minutes", {"minutes": 5}),
        ("minutes", {"kind": "contact", "minutes": -1}),
        ("minutes", {"kind": "contact", "minutes": 10**12}),
        ("minutes", {"kind": "contact", "minutes": 5, "day": "2026-04-01"}),
        ("look_again_on", {"look_again_on": "2026-03-16"}),
        ("look_again_on", {"look_again_on": "2027-03-16"}),
        ("non_field_errors", {"recorded_at": "2020-01-01T00:00Z"}),
    ],
)
def test_a_bad_event_is_refused_by_field(api, field, body):
    measure("ada", [120])
    answer = api.post(EVENTS, {"kind": "note", "day": "2026-03-01", "text": "seen"} | body)
    assert (answer.status_code, list(answer.json()["errors"])) == (400, [field])
    assert not Event.objects.exists()


def test_a_change_redoes_the_forecast_and_so_does_removing_it(
    api, django_capture_on_commit_callbacks
):
    measure("ada", noisy(80, 150, seed=1) + [141] * 5)
    night()
    before = blend()

    with django_capture_on_commit_callbacks(execute=True):
        event = post(api, 5).json()["id"]
    told = blend()
    with django_capture_on_commit_callbacks(execute=True):
        assert api.delete(f"{EVENTS}{event}/").status_code == 204

    assert 140 < told.mean < before.mean - 2
    assert told.explanation["rests_on"]["change_age"] == 5
    assert blend().columns == before.columns


def test_earlier_nights_and_back_tests_know_a_change_only_once_it_was_recorded(
    api, clock, tmp_path
):
    def forecasts():
        night(AS_OF - timedelta(1))
        options = ["--measures", "systolic", "--methods", "blend", "--step", 1]
        command("backtest", "daily", *options, "--predictions", tmp_path / "p.csv")
        return blend(AS_OF - timedelta(1)).columns, (tmp_path / "p.csv").read_text().splitlines()

    measure("ada", noisy(12, 150, seed=1))
    night()
    untold = forecasts()
    post(api, 5)
    assert forecasts() == untold

    Event.objects.update(recorded_at=NOW - timedelta(3))
    columns, predictions = forecasts()
    assert columns != untold[0]
    changed = {line.split(",")[3] for line in set(predictions) - set(untold[1])}
    assert changed == {"2026-03-13", "2026-03-14", "2026-03-15"}


def test_an_event_is_removed_only_through_its_own_patient(api):
    measure("ada", [120])
    measure("bob", [120], team="south")
    other = post(client_for("other", team="south"), 1, route="/api/v1/patients/bob/events/")
    assert api.delete(f"{EVENTS}{other.json()['id']}/").status_code == 404


def test_adding_and_removing_an_event_are_in_the_feed_of_changes(api):
    measure("ada", [120])
    event = post(api, 1, "contact").json()
    assert api.get(f"{EVENTS}{event['id']}/").json() == event
    api.delete(f"{EVENTS}{event['id']}/")
    assert Change.objects.filter(type="event").count() == 2


def test_the_chart_marks_each_kind_on_its_day(api):
    patient = measure("ada", noisy(30, seed=1))
    for days_ago, kind in ((3, "medication_change"), (3, "admission"), (200, "note")):
        post(api, days_ago, kind)
    marks = {line.get_label(): line for line in draw_patient(patient, now=NOW).axes[0].lines}
    assert {"Medication change", "Admission", "Note"} & set(marks) == {
        *("Medication change", "Admission")
    }
    assert marks["Admission"].get_xdata() == [20524.5]


def test_staff_record_events_in_the_admin_for_their_own_teams_alone(client, clinic):
    own, other = measure("ada", [120]), measure("bob", [120], team="south")
    staff = log_in(client, Role.STEWARD)
    form = {"answered": 1, "kind": "contact", "day": "2026-03-01", "text": "rang"}

    assert staff.post(page(Event, "add"), form | {"patient": other.pk}).status_code == 200
    assert staff.post(page(Event, "add"), form | {"patient": own.pk}).status_code == 302

    event = Event.objects.get()
    assert (event.patient, event.by.username, event.recorded_at) == (own, "staff", NOW)
    staff.post(page(Event, "delete", event.pk), {"post": "yes"})
    assert not Event.objects.exists()


def test_three_changes_on_a_day_share_one_provisional_response(api, clock):
    measure("ada", noisy(60, 150, seed=1) + noisy(15, 135, seed=2))
    first, second, last = (post(api, 15).json()["id"] for _ in range(3))

    events = {each["id"]: each for each in api.get(EVENTS).json()["results"]}
    assert (events[first]["response"], events[second]["response"]) == (None, None)
    assert events[last]["judged_with"] == [first, second]
    assert events[last]["response"]["final"] is False
    assert events[last]["response"]["systolic"]["change"] == pytest.approx(-15, abs=3)

    clock.shift(timedelta(12))
    assert api.get(f"{EVENTS}{last}/").json()["response"]["final"] is True


def test_a_response_is_estimated_again_only_when_what_it_rests_on_changes(api, monkeypatch):
    def response():
        return api.get(f"{EVENTS}{event}/").json()["response"]["systolic"]

    estimates, estimate = [], timeline_module.response_to
    monkeypatch.setattr(
        timeline_module, "response_to", lambda *a, **k: estimates.append(1) or estimate(*a, **k)
    )
    measure("ada", [150] * 60 + [135] * 40 + [None])
    event = post(api, 41).json()["id"]
    measure("ada", [170])
    assert (response()["change"], len(estimates)) == (-15, 2)

    measure("ada", [115] * 40 + [None], hour=20)
    assert response()["change"] == -25
    later = post(api, 26).json()["id"]
    assert response()["days_after"] == 8
    api.delete(f"{EVENTS}{later}/")
    assert response()["days_after"] == 21
