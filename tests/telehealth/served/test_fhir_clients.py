"""Two FHIR client libraries against the real server."""

import re
from datetime import UTC, datetime

import pytest
from fhirclient.client import FHIRClient
from fhirclient.models.bundle import Bundle
from fhirclient.models.flag import Flag
from fhirclient.models.observation import Observation
from fhirclient.models.patient import Patient
from fhirclient.models.riskassessment import RiskAssessment
from fhirclient.server import FHIRNotFoundException
from fhirpy import SyncFHIRClient
from fhirpy.base.exceptions import AuthorizationError, OperationOutcome, ResourceNotFound

from tests import ROOT
from tests.patients.ingest.importing import pressure
from tests.telehealth.fhir.checks import valid

PATIENT = "synthetic-001"


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")


def measured_now(systolic, **fields):
    own = {"subject": {"reference": f"Patient/{PATIENT}"}, "identifier": [{"value": str(systolic)}]}
    sent = pressure(systolic, effectiveDateTime=datetime.now(UTC).isoformat(), **own | fields)
    del sent["id"]
    return sent


def test_fhirpy_reads_everything_and_it_is_valid(served):
    client = SyncFHIRClient(f"{served.url}/fhir", authorization=f"Bearer {served.token}")
    for name, size in [("Patient", 4), ("Observation", 150), ("Flag", 2), ("RiskAssessment", 4)]:
        search = client.resources(name).limit(size)
        found = [valid(each.serialize()) for each in search.fetch_all()]
        assert len({each["id"] for each in found}) == len(found) == search.count() > size
        assert client.reference(name, found[0]["id"]).to_resource().serialize() == found[0]
    assert client.resources("Observation").count() == len(served.site.export("readings"))


def test_fhirpy_sends_an_urgent_reading_and_withdraws_it(served):
    client = SyncFHIRClient(f"{served.url}/fhir/", authorization=f"Bearer {served.token}")
    flags = client.resources("Flag").search(patient__identifier=PATIENT, status="active")
    sent = measured_now(233)

    stored = client.resource("Observation", **sent).save()

    assert stored["subject"].to_resource()["identifier"][0]["value"] == PATIENT
    assert any("233" in each["code"]["text"] for each in flags)
    recent = client.resources("Observation").search(date__ge=datetime.now(UTC).date())
    assert stored.id in [each.id for each in recent]

    client.resource("Observation", **sent | {"status": "entered-in-error"}).save()
    assert not any("233" in each["code"]["text"] for each in flags)
    assert stored.to_reference().to_resource()["status"] == "entered-in-error"


def test_fhirpy_understands_the_errors(served):
    client = SyncFHIRClient(f"{served.url}/fhir", authorization=f"Bearer {served.token}")
    with pytest.raises(OperationOutcome, match="1200"):
        client.resource("Observation", **measured_now(1200)).save()
    with pytest.raises(ResourceNotFound):
        client.get("Patient/nobody")
    with pytest.raises(AuthorizationError):
        SyncFHIRClient(f"{served.url}/fhir").get(f"Patient/{PATIENT}")


def test_fhirclient_reads_searches_and_sends(served):
    client = FHIRClient({"app_id": "test", "api_base": f"{served.url}/fhir"})
    assert client.prepare()
    server = client.server
    server.session.headers["Authorization"] = f"Bearer {served.token}"

    assert Patient.read(PATIENT, server).identifier[0].value == PATIENT
    with pytest.raises(FHIRNotFoundException):
        Patient.read("nobody", server)
    for kind in (Flag, RiskAssessment):
        first, *_ = kind.where({"_count": "2"}).perform_resources_iter(server)
        assert first.subject.resolved(Patient).id == first.subject.identifier.value

    created = Observation(measured_now(121)).create(server)
    entry = {"resource": measured_now(122), "request": {"method": "POST", "url": "Observation"}}
    answer = Bundle({"type": "transaction", "entry": [entry]}).create(server)
    query = {"patient": PATIENT, "_sort": "-date", "_count": "1", "date": {"$gte": "2020"}}
    newest = Observation.where(query).perform_resources_iter(server)
    assert f"Observation/{next(newest).id}" == answer["entry"][0]["response"]["location"]
    assert next(newest).id == created["id"]


def test_the_example_in_the_docs_works(served, capsys):
    (example,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/integrator/fhir.md").read_text(), re.S
    )
    exec(example, {"SITE": served.url, "TOKEN": served.token, "IDENTIFIER": PATIENT})
    assert len(capsys.readouterr().out.splitlines()) > 30
