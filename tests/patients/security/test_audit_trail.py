import csv
import io
from datetime import timedelta

import pytest
from django.contrib import admin

from patients.models import AccessRecord
from patients.security.roles import Role
from tests.clinic import NOW, client_for, command, measure
from tests.patients.security.staff import logged_in_steward

LOG = "/admin/patients/accessrecord/"


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def exported(client, **filters):
    return rows_of(client.get(f"{LOG}export/", filters).getvalue().decode())


@pytest.mark.parametrize(
    ("path", "scope"),
    [
        ("/api/v1/patients/", "list"),
        ("/api/v1/worklist/", "list"),
        ("/api/v1/flags/?patient=", "list"),
        ("/fhir/Patient", "list"),
        ("/api/v1/patients/ada/", "record"),
        ("/api/v1/patients/ada/readings/", "record"),
        ("/api/v1/flags/?patient=ada", "record"),
        ("/fhir/Observation?patient.identifier=ada", "record"),
    ],
)
def test_opening_a_record_is_told_from_seeing_it_in_a_list(api, path, scope):
    measure("ada", [200])
    assert api.get(path).status_code == 200
    assert list(AccessRecord.objects.values_list("action", "scope")) == [("read", scope)]


@pytest.mark.parametrize(
    ("proxies", "forwarded", "address"),
    [
        (0, "203.0.113.9", "127.0.0.1"),
        (1, "", "127.0.0.1"),
        (1, "198.51.100.1, 203.0.113.9", "203.0.113.9"),
        (2, "192.0.2.7, 198.51.100.1, 203.0.113.9", "198.51.100.1"),
        (2, "203.0.113.9", "127.0.0.1"),
        (1, "2001:DB8::1%" + "x" * 50, "2001:db8::1"),
        (1, "=cmd()", None),
    ],
)
def test_the_address_is_the_one_that_our_proxy_gave(api, settings, proxies, forwarded, address):
    settings.PROXIES = proxies
    measure("ada", [120])
    api.get("/api/v1/patients/ada/", HTTP_X_FORWARDED_FOR=forwarded)
    assert AccessRecord.objects.get().address == address


@pytest.fixture
def auditor(clinic, clock):
    """On three days running, a nurse opens a patient. Only the first two are of "north"."""
    for patient, nurse, team in (
        ("ada", "ann", "north"),
        ("bo", "bea", "north"),
        ("cy", "cat", "x"),
    ):
        measure(patient, [120], team=team)
        client_for(nurse, team=team).get(f"/api/v1/patients/{patient}/")
        clock.shift(timedelta(1))
    return logged_in_steward("auditor", role=Role.AUDITOR)


@pytest.mark.parametrize(
    ("filters", "patients"),
    [
        ({}, ["ada", "bo"]),
        ({"person": "BEA"}, ["bo"]),
        ({"patient": "ada"}, ["ada"]),
        ({"patient": "cy"}, []),
        ({"since": NOW.date() + timedelta(1)}, ["bo"]),
        ({"until": NOW.date()}, ["ada"]),
        ({"until": "9999-12-31", "person": "ann", "patient": "bo"}, []),
        ({"since": "yesterday"}, []),
    ],
)
def test_an_auditor_filters_and_exports_their_teams_trail(auditor, filters, patients):
    filters = filters | {"action__exact": "read"}
    listed = auditor.get(LOG, filters).context["cl"].result_list
    assert [row.identifier for row in reversed(listed)] == patients
    assert [row["patient"] for row in exported(auditor, **filters)] == patients


def test_reading_the_trail_is_logged(auditor):
    auditor.get(LOG)
    details = [row["detail"] for row in exported(auditor, action__exact="audit")]
    assert details == ["Searched the audit log.", "Exported the audit log."]


def test_an_auditor_opens_nothing_else_of_the_admin(auditor):
    for model in admin.site._registry:
        page = f"/admin/{model._meta.app_label}/{model._meta.model_name}/"
        assert auditor.get(page).status_code == (200 if page == LOG else 403), page
        assert auditor.get(f"{page}add/").status_code == 403, page
    row = AccessRecord.objects.first()
    assert auditor.post(f"{LOG}{row.pk}/delete/", {"post": "yes"}).status_code == 403
    assert auditor.get("/admin/")["Location"] == LOG


def test_the_command_exports_every_team_from_a_day(auditor):
    status, text, _ = command("export", "access", "--since", NOW.date() + timedelta(1))
    assert (status, text.startswith("at,user,action,route,patient,")) == (0, True)
    reads = [(row["user"], row["patient"]) for row in rows_of(text) if row["action"] == "read"]
    assert reads == [("bea", "bo"), ("cat", "cy")]
    assert command("export", "flags", "--since", NOW.date())[0] == 1
