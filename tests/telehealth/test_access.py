"""The same access checks on every route of the site. A route that is not in the table fails."""

import io
import re
from datetime import timedelta
from enum import Enum, auto
from typing import NamedTuple

import pytest
from django.contrib.auth.models import User
from django.core.files.uploadedfile import SimpleUploadedFile
from django.db import DatabaseError, transaction
from django.db.models import QuerySet
from django.urls import get_resolver
from rest_framework.test import APIClient
from rest_framework.throttling import UserRateThrottle

from patients.care.events import record_event
from patients.imports import ImportOptions, import_file
from patients.models import AccessRecord, BulkJob, Event, Flag, Patient, Reading, Recording
from patients.security.roles import Role, add_user
from tests.clinic import NOW, client_for, live_flags, measure, night, noisy, record


class Sees(Enum):
    ONE = auto()
    """Something of one patient: another team gets 404."""
    LIST = auto()
    """Another team gets none of the rows."""
    REPORT = auto()
    """A team's import, which shows no patient."""
    SITE = auto()
    """What is the whole site's, with counts of the caller's teams alone."""


class Write(NamedTuple):
    body: object
    """Sent as JSON, or as a form if it has a "file", which is given as text."""
    leaves: QuerySet
    """A row that exists only once the write is done."""
    status: int = 200
    sees: Sees = Sees.ONE
    by_gateway: bool = False
    whose: str = "southerner"


def upload(body, leaves, sees=Sees.ONE):
    return Write(body, leaves, 201, sees, by_gateway=True)


def flags(**fields):
    return Flag.objects.filter(**fields)


PATIENT = "patients/<identifier:identifier>"
FLAG = "flags/<int:id>"
LATER = NOW + timedelta(hours=2)
READING = {"measured_at": "2026-03-02T09:00:00Z", "pulse": 61}
SHEET = "patient,measured_at,pulse\nsoutherner,2026-03-02T09:00:00Z,61\n"
SAMPLES = {"recording": "walk", "samples": [{"seconds": 0, "core_temp_c": 37.2}]}
NEWCOMER = {"identifier": "new", "team": "south"}
EVENT = {"kind": "contact", "day": "2026-03-02", "text": "rang"}
DOSE = {"name": "Ramipril", "dose": "5 mg"}
REMOVED_EVENT = Event.with_removed.exclude(removed_at=None)
THE_READING = Reading.objects.filter(pulse=61)
THE_NEWCOMER = Patient.objects.filter(identifier="new")

# A route that reads says what it shows; one that writes, what to send and what that leaves.
TABLE = {
    "get worklist/": Sees.LIST,
    "get changes/": Sees.SITE,
    "get flags/": Sees.LIST,
    f"get {FLAG}/": Sees.ONE,
    f"post {FLAG}/acknowledge/": Write({"note": "rang"}, flags(history__note="rang")),
    f"post {FLAG}/snooze/": Write({"until": LATER}, flags(snoozed_until=LATER)),
    f"post {FLAG}/resolve/": Write({"outcome": "treated"}, flags(outcome="treated")),
    f"post {FLAG}/assign/": Write({"to": "keeper"}, flags(owner__username="keeper")),
    f"post {FLAG}/reopen/": Write({"note": "slip"}, flags(history__note="slip")),
    "get programme/": Sees.SITE,
    "get programme/months/": Sees.REPORT,
    "get programme/months/<str:month>/": Sees.LIST,
    "get due/": Sees.LIST,
    "post programme/preview/": Sees.SITE,
    f"get {PATIENT}/medications/": Sees.ONE,
    f"post {PATIENT}/medications/": Write(DOSE, Event.objects.filter(drug="Ramipril"), 201),
    "get patients/": Sees.LIST,
    "post patients/": Write(NEWCOMER, THE_NEWCOMER, 201, Sees.SITE, whose="new"),
    f"get {PATIENT}/": Sees.ONE,
    f"patch {PATIENT}/": Write({"time_zone": "CET"}, Patient.objects.filter(time_zone="CET")),
    f"get {PATIENT}/readings/": Sees.ONE,
    f"post {PATIENT}/readings/": upload([READING], THE_READING),
    f"post {PATIENT}/readings/<int:id>/withdraw/": Write(
        {"reason": "a slip"}, Reading.objects.filter(state="excluded")
    ),
    f"get {PATIENT}/history/": Sees.ONE,
    f"get {PATIENT}/summary/": Sees.ONE,
    f"get {PATIENT}/forecasts/": Sees.ONE,
    f"get {PATIENT}/similar/": Sees.ONE,
    f"get {PATIENT}/events/": Sees.ONE,
    f"post {PATIENT}/events/": Write(EVENT, Event.objects.filter(text="rang"), 201),
    f"get {PATIENT}/events/<int:id>/": Sees.ONE,
    f"delete {PATIENT}/events/<int:id>/": Write(None, REMOVED_EVENT, 204),
    f"get {PATIENT}/chart/": Sees.ONE,
    f"get {PATIENT}/fhir/Flag/": Sees.ONE,
    f"get {PATIENT}/fhir/RiskAssessment/": Sees.ONE,
    f"get {PATIENT}/recordings/": Sees.ONE,
    f"post {PATIENT}/recordings/": upload(SAMPLES, Recording.objects.filter(name="walk")),
    "get recordings/<int:id>/": Sees.ONE,
    "post recordings/<int:id>/end/": Write(None, Recording.objects.filter(state__ended_at=NOW)),
    "get live/": Sees.LIST,
    "get recordings/<int:id>/chart/": Sees.ONE,
    "get recordings/<int:id>/samples/": Sees.ONE,
    "post readings/": upload([READING | {"patient": "southerner"}], THE_READING, Sees.SITE),
    "get imports/": Sees.REPORT,
    "post imports/": upload({"file": SHEET}, THE_READING, Sees.SITE),
    "get imports/<int:id>/": Sees.REPORT,
    "get jobs/": Sees.REPORT,
    "get jobs/<int:id>/": Sees.REPORT,
    "get care-plans/": Sees.SITE,
    "get care-plans/<slug:code>/history/": Sees.SITE,
    "get runs/": Sees.SITE,
    "get runs/<int:id>/": Sees.SITE,
}
READS = {entry: sees for entry, sees in TABLE.items() if isinstance(sees, Sees)}
WRITES = {entry: write for entry, write in TABLE.items() if entry not in READS}
# The admin, /review/ and /fhir/ have tables of their own. The rest show no patient.
OUTSIDE = {"", "admin/", "api/schema/", "api/docs/", "healthz", "readyz", "metrics", "^api/v1/"}
OUTSIDE |= {"review/", "fhir", "fhir/", "^fhir/"}


# These show no patient, and patients/ingest/test_inbox.py makes the same checks of them.
OF_THE_INBOX = {"get unmatched/", "get unmatched/<int:id>/"}
OF_THE_INBOX |= {"post unmatched/<int:id>/match/", "post unmatched/<int:id>/dismiss/"}


# These are about the caller, whatever their role: see patients/security/test_api_tokens.py.
OF_THE_CALLER = {"get me/", "post me/tokens/"}


def test_the_table_holds_every_route():
    top = get_resolver().url_patterns
    assert {str(each.pattern) for each in top} == OUTSIDE | {"api/v1/"}
    assert OF_THE_CALLER | OF_THE_INBOX | set(TABLE) == {
        f"{method} {route.pattern}"
        for included in top
        if str(included.pattern) == "api/v1/"
        for route in included.url_patterns
        for method in ("get", "post", "put", "patch", "delete")
        if hasattr(route.callback.cls, method)
    }


@pytest.fixture
def call(clinic):
    """Calls a route on what belongs to the team "south"."""
    patient = measure("southerner", [*noisy(45, 150, seed=1), 200], team="south")
    file = io.BytesIO(b"patient,measured_at,pulse\nsoutherner,2026-03-01,60\n")
    add_user("keeper", Role.CLINICIAN, team="south")
    keys = {
        "patients": "southerner",
        "flags": live_flags(patient)["severe_high"].pk,
        "recordings": record("southerner", {"core_temp_c": [37, 37]}).appended[0].recording.pk,
        "imports": import_file(file, name="south.csv", options=ImportOptions(), now=NOW).pk,
        "jobs": BulkJob.objects.get().pk,
        "events": record_event(patient, kind="admission", day=NOW.date(), by=None, now=NOW).pk,
        "runs": night().pk,
        "plans": "esh-nice",
        "months": "2026-03",
        "readings": patient.readings.earliest("measured_at").pk,
    }
    # So that there is a review to take back.
    flags(pk=keys["flags"]).update(status="acknowledged")

    def call(client, entry):
        method, route = entry.split()
        path = re.sub(r"(\w+)/<[^>]+>", lambda match: f"{match[1]}/{keys[match[1]]}", route)
        body, form = getattr(TABLE[entry], "body", None), "json"
        if route == "programme/preview/":
            body = {"limits": {"high_systolic": 175}}
        if isinstance(body, dict) and "file" in body:
            file = SimpleUploadedFile("upload.csv", body["file"].encode())
            body, form = body | {"file": file}, "multipart"
        return getattr(client, method)(f"/api/v1/{path}", body, format=form)

    return call


def assert_needs_a_token(call, entry):
    nobody = call(APIClient(), entry)
    assert (nobody.status_code, nobody["WWW-Authenticate"]) == (401, "Bearer")
    assert nobody["Content-Type"] == "application/problem+json"


def assert_logged(entry, user, action, whose="southerner"):
    """One row, which names the route by its pattern, since a path may hold an identifier."""
    method, route = entry.split()
    patient = Patient.objects.get(identifier=whose)
    fields = ("at", "user", "action", "route", "patient_number", "team")
    assert list(AccessRecord.objects.values_list(*fields)) == [
        (NOW, user, action, f"{method.upper()} /api/v1/{route}", patient.pk, patient.team_id)
    ]


@pytest.mark.parametrize(("entry", "sees"), READS.items())
def test_each_reader_gets_what_is_theirs_and_is_logged(api, call, entry, sees):
    assert_needs_a_token(call, entry)
    assert call(client_for("hub", team="south", role=Role.GATEWAY), entry).status_code == 403

    other_team = call(api, entry)
    assert "south" not in other_team.text
    if sees is not Sees.SITE and "<" in entry and "<str:month>" not in entry:
        assert other_team.status_code == 404
    elif sees is not Sees.SITE:
        assert other_team.json()["results"] == []
    assert not AccessRecord.objects.exists()

    role = Role.STEWARD if "jobs/" in entry else Role.CLINICIAN
    assert call(client_for("colleague", team="south", role=role), entry).status_code == 200
    if sees in (Sees.ONE, Sees.LIST):
        assert_logged(entry, "colleague", "read")


@pytest.mark.parametrize(
    ("entry", "role"),
    [(entry, Role.CLINICIAN) for entry in WRITES]
    + [(entry, Role.GATEWAY) for entry, write in WRITES.items() if write.by_gateway],
)
def test_only_the_patients_team_writes_and_is_logged(call, entry, role):
    write = WRITES[entry]
    assert_needs_a_token(call, entry)
    if not write.by_gateway:
        assert call(client_for("hub", team="south", role=Role.GATEWAY), entry).status_code == 403
    # Where the body names the patient or the team, it is the body that is refused.
    other_team = call(client_for("stranger", team="north", role=role), entry)
    assert other_team.status_code in ((404,) if write.sees is Sees.ONE else (207, 400))
    assert not write.leaves.exists()
    assert not AccessRecord.objects.exists()

    own_team = call(client_for("colleague", team="south", role=role), entry)
    assert own_team.status_code == write.status, own_team.text
    assert write.leaves.exists()
    assert_logged(entry, "colleague", "change", write.whose)


def test_an_auditor_can_call_no_route(call):
    auditor = client_for("auditor", team="south", role=Role.AUDITOR)
    statuses = {entry: call(auditor, entry).status_code for entry in TABLE}
    # Any role may ask after a job of its own, and an auditor has none.
    assert statuses == dict.fromkeys(TABLE, 403) | {"get jobs/<int:id>/": 404}


@pytest.mark.parametrize("entry", sorted(OF_THE_CALLER))
def test_the_callers_own_routes_need_a_token_of_any_role(clinic, entry):
    method, route = entry.split()
    assert getattr(APIClient(), method)(f"/api/v1/{route}").status_code == 401
    for role in Role:
        client = client_for(role.singular, team="north", role=role)
        assert getattr(client, method)(f"/api/v1/{route}").status_code in (200, 201)


def test_a_run_counts_only_the_callers_patients(api, call):
    measure("northerner", [120])
    night()
    summary = api.get("/api/v1/runs/").json()["results"][0]["summary"]
    assert (summary["patients"], summary["forecasts"]) == (1, 0)
    assert summary["chunks"]["done"] == summary["chunks"]["total"] > 0


@pytest.mark.parametrize("tamper", [lambda rows: rows.update(user="x"), lambda rows: rows.delete()])
def test_the_database_keeps_the_access_log_append_only(api, tamper):
    measure("ada", [120])
    api.get("/api/v1/patients/")
    with pytest.raises(DatabaseError, match="append-only"), transaction.atomic():
        tamper(AccessRecord.objects.all())


@pytest.mark.parametrize("token", ["", "wrong", "a b", "\xff\xfe", "a\0b"])
def test_a_bad_token_is_refused(client, clinic, token):
    assert client.get("/api/v1/worklist/", HTTP_AUTHORIZATION=f"Bearer {token}").status_code == 401


def test_a_token_ends_with_time(api, clock):
    clock.shift(timedelta(91))
    assert api.get("/api/v1/worklist/").status_code == 401


def test_a_token_ends_with_its_user(api):
    User.objects.update(is_active=False)
    assert api.get("/api/v1/worklist/").status_code == 401


def test_too_many_requests_are_told_when_to_come_back(api, settings, monkeypatch):
    settings.CACHES = {"default": {"BACKEND": "django.core.cache.backends.locmem.LocMemCache"}}
    monkeypatch.setitem(UserRateThrottle.THROTTLE_RATES, "user", "2/min")
    *_, second, third = (api.get("/api/v1/worklist/") for _ in range(3))
    assert (second.status_code, third.status_code, third["Retry-After"]) == (200, 429, "60")
    assert client_for("other", team="north").get("/api/v1/worklist/").status_code == 200
