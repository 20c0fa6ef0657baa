"""A record system that follows `changes/`, and must end up with what reading everything gives."""

from datetime import datetime, timedelta

import pytest
from django.utils import timezone

from forecasting.curation.merging import merge_patients
from forecasting.curation.privacy import erase_patient
from patients import feed
from patients.care.events import remove_event
from patients.care.saving import save_plan
from patients.curation import corrections
from patients.models import AccessRecord, Change, Event, Patient, Reading
from patients.security.roles import Role, add_user
from tests.clinic import (
    AS_OF,
    because,
    client_for,
    live_flags,
    measure,
    night,
    noisy,
    record,
)
from tests.patients.ingest.versions import SECOND, URGENT, WITHDRAWN, send


class Follower:
    def __init__(self, client):
        self.client, self.cursor, self.copy, self.names = client, "", {}, {}

    def poll(self, limit=100):
        changes, path = [], f"/api/v1/changes/?after={self.cursor}&limit={limit}"
        while path:
            page = self.client.get(path).json()
            changes += page["results"]
            self.cursor, path = page["cursor"], page["next"]
        return changes

    def catch_up(self):
        """Fetches only what the changes name, as docs/integrator/changes.md says."""
        for change in self.poll():
            kind, key, name = change["type"], change["id"], change["patient"]
            if kind == "patient":
                self._follow_patient(key, name)
            elif kind == "readings":
                since = change.get("since", "1900-01-01T00:00:00Z")
                held = self.copy.get((name, "readings"), [])
                older = [each for each in held if moment(each["measured_at"]) < moment(since)]
                self.copy[name, "readings"] = self._list(f"{name}/readings/", since=since) + older
            elif kind == "event":
                self.copy[name, "events"] = self._list(f"{name}/events/")
            else:
                self._fetch(name, kind, key)

    def read_everything(self):
        for patient in self._list(""):
            self._read_all_of(patient["identifier"])
        for run in self.client.get("/api/v1/runs/").json()["results"]:
            self._fetch(None, "run", run["id"])
        return self.copy

    def _follow_patient(self, key, name):
        if (known_as := self.names.get(key)) != name:
            self.copy = {at: each for at, each in self.copy.items() if at[0] != (known_as or "")}
            self.names[key] = name
            if name:
                self._read_all_of(name)
        elif name:
            self.copy[name, "patient"] = self.client.get(f"/api/v1/patients/{name}/").json()

    def _read_all_of(self, name):
        self.copy[name, "patient"] = self.client.get(f"/api/v1/patients/{name}/").json()
        for part in ("readings", "events"):
            self.copy[name, part] = self._list(f"{name}/{part}/")
        for each in self._list(f"{name}/recordings/"):
            self._fetch(name, "recording", each["id"])
        for each in self.client.get("/api/v1/flags/", {"patient": name}).json()["results"]:
            self._fetch(name, "flag", each["id"])

    def _fetch(self, name, kind, key):
        self.copy = {at: each for at, each in self.copy.items() if at[1:] != (kind, key)}
        if (response := self.client.get(f"/api/v1/{kind}s/{key}/")).status_code == 200:
            self.copy[name, kind, key] = response.json()

    def _list(self, path, **query):
        return self.client.get(f"/api/v1/patients/{path}", {"limit": 1000} | query).json()[
            "results"
        ]


moment = datetime.fromisoformat
ADMISSION = {"kind": "admission", "day": "2026-03-10"}


def told(changes):
    return [(each["type"], each["patient"]) for each in changes]


def move_to(team, name="ada"):
    both = client_for("both", team="north")
    add_user("both", Role.CLINICIAN, team="south")
    assert both.patch(f"/api/v1/patients/{name}/", {"team": team}).status_code == 200
    return both


def test_following_gives_what_reading_everything_gives(api, clock):
    def patient(name):
        return Patient.objects.get(identifier=name)

    def review(action, **body):
        api.post(f"/api/v1/flags/{live_flags(patient('ada'))['severe_high'].pk}/{action}/", body)

    def oldest():
        return Reading.objects.filter(pk=patient("ada").readings.earliest("measured_at").pk)

    def tighten_plan():
        plan = patient("ada").care_plan
        plan.high_systolic -= 5
        save_plan(plan, now=timezone.now())

    imports = []
    steps = {
        "an import": lambda: measure("ada", noisy(45, 150, seed=1)),
        "an enrolment": lambda: api.post(
            "/api/v1/patients/", {"identifier": "bob", "team": "north"}
        ),
        "a night": night,
        "an urgent reading": lambda: send(URGENT),
        "a worse one": lambda: measure("ada", [(240, 100)], hour=9),
        "a late one": lambda: measure("ada", [130], last_day=AS_OF - timedelta(300)),
        "a review": lambda: review("acknowledge", note="rang"),
        "an owner": lambda: review("assign", to="nurse"),
        "a correction": lambda: imports.append(send(SECOND)),
        "an undo": lambda: corrections.undo_import(imports[0], because()),
        "a withdrawal": lambda: send(WITHDRAWN),
        "a closing": lambda: review("resolve", outcome="treated"),
        "an exclusion": lambda: corrections.exclude(oldest(), because()),
        "a restoring": lambda: corrections.restore(oldest(), because()),
        "a move": lambda: corrections.move(oldest(), patient("bob"), because()),
        "a recording": lambda: record("bob", {"core_temp_c": [37, 37.1]}),
        "more samples": lambda: record("bob", {"core_temp_c": [37.2]}, seconds=[120]),
        "an event": lambda: api.post("/api/v1/patients/ada/events/", ADMISSION),
        "its removal": lambda: remove_event(Event.objects.get()),
        "a stricter plan": tighten_plan,
        "a pause": lambda: api.patch("/api/v1/patients/ada/", {"monitoring": "paused"}),
        "a new identifier": lambda: api.patch("/api/v1/patients/bob/", {"identifier": "rob"}),
        "leaving": lambda: move_to("south"),
        "returning": lambda: move_to("north"),
        "a duplicate": lambda: measure("twin", [(220, 90)], hour=20),
        "a merge": lambda: merge_patients(patient("twin"), patient("rob"), because()),
        "an erasure": lambda: erase_patient(patient("rob"), by=because().by),
    }
    follower = Follower(api)
    for name, step in steps.items():
        clock.shift(60)
        cursor = follower.cursor
        step()
        follower.catch_up()
        assert follower.cursor != cursor, name
        assert of_patients(follower.copy) == of_patients(Follower(api).read_everything()), name


def of_patients(copy):
    """A run's counts are of the caller's teams as they are when it is read."""
    return {key: each if key[0] else each["status"] for key, each in copy.items()}


def test_an_import_is_one_change_for_each_patient_and_a_repeat_is_none(api):
    follower = Follower(api)
    measure("ada", [120] * 30)
    patient, readings = follower.poll(limit=1)
    key = Patient.objects.get().pk
    assert patient == {"type": "patient", "id": key, "patient": "ada", "at": "2026-03-16T06:00:00Z"}
    assert readings == patient | {"type": "readings", "since": "2026-02-14T08:00:00Z"}

    assert {each.patient_number for each in AccessRecord.objects.all()} == {key}

    cursor = follower.cursor
    measure("ada", [120] * 30)
    measure("bob", [200], team="south")
    assert (follower.poll(), follower.cursor) == ([], cursor)


def test_a_night_that_changes_no_flag_is_told_as_a_run_alone(api):
    measure("ada", noisy(45, 150, seed=1))
    night()
    follower = Follower(api)
    follower.poll()
    night()
    assert told(follower.poll()) == [("run", None)] * 2


def test_the_old_team_learns_only_that_a_patient_left_and_the_new_one_of_the_flags(api):
    ada = measure("ada", [200])
    north, south = Follower(api), Follower(client_for("colleague", team="south"))
    measure("sam", [120], team="south")
    south.poll()

    both = Follower(move_to("south"))
    measure("ada", [120], hour=12)

    assert [(each["id"], each["patient"]) for each in north.poll()] == [(ada.pk, None)]
    assert told(south.poll())[:2] == [("patient", "ada"), ("flag", "ada")]
    assert ("patient", None) not in told(both.poll())


def test_an_erasure_leaves_a_number_and_no_cursor_behind(api):
    ada = measure("ada", [200])
    follower, south = Follower(api), Follower(client_for("colleague", team="south"))
    follower.poll()

    erase_patient(ada, by=because().by)

    assert [(each["type"], each["patient"]) for each in follower.poll()] == [("patient", None)]
    assert (Change.objects.count(), south.poll()) == (1, [])


def test_old_changes_are_thinned_out_and_an_old_cursor_still_leads_to_all(api, clock):
    measure("ada", [120])
    follower = Follower(api)
    follower.catch_up()
    for days_back in (200, 100, 3):
        measure("ada", [130], last_day=AS_OF - timedelta(days_back))
    clock.shift(feed.ALL_KEPT + timedelta(1))
    measure("ada", [125], last_day=AS_OF + feed.ALL_KEPT)

    night(AS_OF + feed.ALL_KEPT)

    assert Change.objects.filter(type="readings").count() == 2
    follower.catch_up()
    assert len(follower.copy["ada", "readings"]) == 5


def test_a_follower_can_begin_from_now(api):
    measure("ada", [120])
    follower = Follower(api)
    follower.cursor = "latest"
    assert follower.poll() == []
    measure("bob", [120])
    assert told(follower.poll()) == [("patient", "bob"), ("readings", "bob")]


@pytest.mark.parametrize(
    ("after", "cause"),
    [("x", "Not a cursor"), ("9" * 30, "Not a cursor"), ("7", "restored backup")],
)
def test_a_cursor_that_the_feed_never_gave_is_refused(api, after, cause):
    response = api.get("/api/v1/changes/", {"after": after})
    assert (response.status_code, cause in response.json()["detail"]) == (400, True)
