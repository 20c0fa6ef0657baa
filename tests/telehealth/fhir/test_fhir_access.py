"""The access table of /fhir/. A route that is not in it fails."""

from itertools import product

import pytest
from rest_framework.test import APIClient

from forecasting.models import Forecast
from patients.models import AccessRecord, Flag, Reading
from patients.security.roles import Role
from telehealth.fhir.routes import urlpatterns
from tests.clinic import client_for, measure, night, noisy
from tests.patients.ingest.importing import pressure
from tests.telehealth.fhir.checks import checked

TYPES = ["Patient", "Observation", "Flag", "RiskAssessment"]
FORMS = ["get {}", "get {}/", "post {}/_search", "get {}/<str:id>"]
SENT = pressure(131, subject={"reference": "Patient/southerner"})
BUNDLE = {"resourceType": "Bundle", "type": "transaction", "entry": [{"resource": SENT}]}
WRITES = {"post Observation": (SENT, 201), "post Observation/": (SENT, 201), "post ": (BUNDLE, 200)}


def test_the_table_holds_every_route():
    reads = {form.format(name) for form, name in product(FORMS, TYPES)}
    assert {*reads, *WRITES, "get metadata", "get Observation/$lastn"} == {
        f"{method} {route.pattern}"
        for route in urlpatterns
        for method in ("get", "post", "put", "patch", "delete")
        if hasattr(route.callback.cls, method)
    }


def logged_since(count):
    fields = ("user", "action", "route", "patient_number")
    return list(AccessRecord.objects.order_by("pk").values_list(*fields))[count:]


@pytest.mark.parametrize("name", TYPES)
def test_each_reader_gets_what_is_theirs_and_is_logged(api, name):
    patient = measure("southerner", [*noisy(45, 150, seed=1), 200], team="south")
    night()
    ids = {
        "Patient": "southerner",
        "Observation": Reading.objects.first().pk,
        "Flag": Flag.objects.first().pk,
        "RiskAssessment": Forecast.objects.filter(method="blend", cause="").first().pk,
    }
    hub = client_for("hub", team="south", role=Role.GATEWAY)
    auditor = client_for("auditor", team="south", role=Role.AUDITOR)
    colleague = client_for("colleague", team="south")

    for count, form in enumerate(FORMS):
        method, route = form.format(name).split()
        path = f"/fhir/{route.replace('<str:id>', str(ids[name]))}"
        nobody = APIClient().generic(method, path)
        assert checked(nobody, 401)["issue"][0]["code"] == "login"
        assert nobody["WWW-Authenticate"] == "Bearer"
        checked(hub.generic(method, path), 403)
        checked(auditor.generic(method, path), 403)
        other_team = checked(api.generic(method, path), 404 if "<" in route else 200)
        assert (other_team.get("total", 0), "south" in str(other_team)) == (0, False)

        assert "southerner" in str(checked(colleague.generic(method, path), 200))
        logged = ("colleague", "read", f"{method.upper()} /fhir/{route}", patient.pk)
        assert logged_since(count) == [logged]


def test_the_newest_observations_are_for_the_patients_team_and_are_logged(api):
    patient = measure("southerner", [120], team="south")
    path = "/fhir/Observation/$lastn?patient=southerner"
    checked(APIClient().get(path), 401)
    checked(client_for("hub", team="south", role=Role.GATEWAY).get(path), 403)
    assert checked(api.get(path), 200)["total"] == 0
    assert checked(client_for("colleague", team="south").get(path), 200)["total"] == 1
    assert logged_since(0) == [("colleague", "read", "GET /fhir/Observation/$lastn", patient.pk)]


@pytest.mark.parametrize("role", [Role.CLINICIAN, Role.GATEWAY])
@pytest.mark.parametrize("entry", WRITES)
def test_only_the_patients_team_writes_and_is_logged(clinic, entry, role):
    patient = measure("southerner", [120], team="south")
    path, (body, status) = f"/fhir/{entry.removeprefix('post ')}", WRITES[entry]
    checked(APIClient().post(path, body, format="json"), 401)
    checked(client_for("stranger", team="north", role=role).post(path, body), 422)
    assert Reading.objects.count() == 1

    checked(client_for("colleague", team="south", role=role).post(path, body), status)

    assert Reading.objects.count() == 2
    assert logged_since(0) == [("colleague", "change", f"POST {path}", patient.pk)]
