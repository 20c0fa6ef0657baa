"""The API through a client that openapi-python-client generates from the served schema."""

import io
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.patients.ingest.importing import pressure

PATIENT = "generated/1"


@pytest.fixture(scope="module")
def generated(served, tmp_path_factory):
    folder = tmp_path_factory.mktemp("generated")
    (folder / "config.yml").write_text("post_hooks: []")
    generator = Path(sys.executable).with_name("openapi-python-client")
    source = ["--url", f"{served.url}/api/schema/", "--config", folder / "config.yml"]
    command = [generator, "generate", *source, "--meta", "none", "--output-path", folder / "client"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)

    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        client = import_module("client").AuthenticatedClient(served.url, token=served.token)
        models = import_module("client.models")

        def call(operation, *path, **arguments):
            module = import_module(f"client.api.{operation.partition('_')[0]}.{operation}")
            response = module.sync_detailed(*path, client=client, **arguments)
            assert response.status_code < 300, response.content
            return response.parsed

        with client:
            call("patients_create", body=models.PatientRequest(identifier=PATIENT, team="north"))
            yield SimpleNamespace(
                call=call,
                models=models,
                file=import_module("client.types").File,
                said=done.stdout + done.stderr,
            )


def test_no_route_is_left_out(generated):
    warnings = [line for line in generated.said.splitlines() if line.startswith("WARNING")]
    # It has no type for pictures, and gives those as the response's bytes.
    assert [line for line in warnings if "/chart/" not in line] == []


def test_it_sends_recordings_as_json_and_as_a_file(generated):
    samples = [{"seconds": 60 * minute, "core_temp_c": 37.1} for minute in range(3)]
    as_json = generated.models.SamplesRequest.from_dict({"recording": "shift", "samples": samples})
    receipt = generated.call("patients_recordings_create", PATIENT, body=as_json)
    assert receipt.recordings[0].new == 3

    file = generated.file(io.BytesIO(b"812\n798\n"), "beats.txt", "text/plain")
    as_file = generated.models.SamplesFileRequest(file=file, column=["rr_ms=#1"])
    receipt = generated.call("patients_recordings_create", PATIENT, body=as_file)
    assert receipt.recordings[0].new == 2

    listed = generated.call("patients_recordings_list", PATIENT).results
    assert [each.kind.value for each in listed] == ["beats", "core"]


def test_it_sends_readings_in_every_way_and_reads_them_back(generated):
    at = datetime.now(UTC) - timedelta(hours=3)
    row = generated.models.NewReadingRequest(measured_at=at, systolic=201, external_id="m-1")
    assert generated.call("patients_readings_create", PATIENT, body=[row]).new == 1
    table = f"patient,time,pulse\n{PATIENT},{(at + timedelta(hours=1)).isoformat()},61".encode()
    upload = generated.models.UploadRequest(file=generated.file(io.BytesIO(table), "a.csv"))
    assert generated.call("imports_create", body=upload).new == 1
    latest = (at + timedelta(hours=2)).isoformat()
    sent = pressure(120, subject={"identifier": {"value": PATIENT}}, effectiveDateTime=latest)
    body = generated.models.FhirObservationCreateBody.from_dict(sent)
    assert generated.call("fhir_observation_create", body=body)["status"] == "final"

    readings = generated.call("patients_readings_list", PATIENT).results
    assert [each.external_id for each in readings] == [None, None, "m-1"]
    queue = generated.call("worklist_list", search=PATIENT).results
    assert [each.patient for each in queue] == [PATIENT]
