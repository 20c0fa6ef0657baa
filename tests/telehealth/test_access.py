"""The same access checks on every route of the site. A route that is not in the table fails."""

import io
import re
from datetime import timedelta
from enum import Enum, auto

import pytest
from django.contrib.auth.models import User
from django.db import DatabaseError, transaction
from django.urls import get_resolver
from rest_framework.throttling import UserRateThrottle

from patients.imports import ImportOptions, import_file
from patients.models import AccessRecord, Patient
from patients.roles import Role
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


PATIENT = "patients/<identifier:identifier>"
TABLE = {
    "get worklist/": Sees.LIST,
    "get flags/": Sees.LIST,
    "get flags/<int:id>/": Sees.ONE,
    "post flags/<int:id>/acknowledge/": Sees.ONE,
    "post flags/<int:id>/snooze/": Sees.ONE,
    "post flags/<int:id>/resolve/": Sees.ONE,
    "get patients/": Sees.LIST,
    "post patients/": Sees.SITE,
    f"get {PATIENT}/": Sees.ONE,
    f"patch {PATIENT}/": Sees.ONE,
    f"get {PATIENT}/readings/": Sees.ONE,
    f"post {PATIENT}/readings/": Sees.ONE,
    f"get {PATIENT}/summary/": Sees.ONE,
    f"get {PATIENT}/forecasts/": Sees.ONE,
    f"get {PATIENT}/similar/": Sees.ONE,
    f"get {PATIENT}/chart/": Sees.ONE,
    f"get {PATIENT}/fhir/Flag/": Sees.ONE,
    f"get {PATIENT}/fhir/RiskAssessment/": Sees.ONE,
    f"get {PATIENT}/recordings/": Sees.ONE,
    f"post {PATIENT}/recordings/": Sees.ONE,
    "get recordings/<int:id>/": Sees.ONE,
    "get recordings/<int:id>/chart/": Sees.ONE,
    "get recordings/<int:id>/samples/": Sees.ONE,
    "get imports/": Sees.REPORT,
    "post imports/": Sees.SITE,
    "get imports/<int:id>/": Sees.REPORT,
    "get runs/": Sees.SITE,
    "get runs/<int:id>/": Sees.SITE,
}
UPLOADS = {f"post {PATIENT}/readings/", f"post {PATIENT}/recordings/", "post imports/"}
# The admin has its own table. The rest show no patient.
OUTSIDE = {"", "admin/", "api/schema/", "api/docs/", "healthz", "readyz", "metrics", "^api/v1/"}


def test_the_table_holds_every_route():
    top = get_resolver().url_patterns
    assert {str(each.pattern) for each in top} == OUTSIDE | {"api/v1/"}
    assert set(TABLE) == {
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
    keys = {
        "patients": "southerner",
        "flags": live_flags(patient)["severe_high"].pk,
        "recordings": record("southerner", {"core_temp_c": [37, 37]}).appended[0].recording.pk,
        "imports": import_file(file, name="south.csv", options=ImportOptions(), now=NOW).pk,
        "runs": night().pk,
    }

    def call(client, entry):
        method, route = entry.split()
        path = re.sub(r"(\w+)/<[^>]+>", lambda match: f"{match[1]}/{keys[match[1]]}", route)
        return getattr(client, method)(f"/api/v1/{path}")

    return call


@pytest.mark.parametrize(("entry", "sees"), TABLE.items())
def test_each_caller_gets_what_is_theirs_and_is_logged(client, api, call, entry, sees):
    nobody = call(client, entry)
    assert (nobody.status_code, nobody["WWW-Authenticate"]) == (401, "Bearer")
    assert nobody["Content-Type"] == "application/problem+json"

    gateway = call(client_for("hub", team="south", role=Role.GATEWAY), entry)
    assert gateway.status_code == (400 if entry in UPLOADS else 403)

    other_team = call(api, entry)
    assert "south" not in other_team.text
    if sees is not Sees.SITE and "<" in entry:
        assert other_team.status_code == 404
    elif sees is not Sees.SITE:
        assert other_team.json()["results"] == []
    assert not AccessRecord.objects.exists()

    own_team = call(client_for("colleague", team="south"), entry)
    assert own_team.status_code in ((200,) if entry.startswith("get") else (200, 400))
    if own_team.status_code == 200 and sees in (Sees.ONE, Sees.LIST):
        logged = AccessRecord.objects.get()
        assert (logged.user, logged.patient_number) == ("colleague", Patient.objects.get().pk)
        assert logged.action == ("read" if entry.startswith("get") else "change")
        assert "south" not in logged.route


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
