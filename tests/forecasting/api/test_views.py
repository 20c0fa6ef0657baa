"""Summaries, charts, FHIR and uploads."""

import io
import re
from datetime import timedelta
from xml.etree import ElementTree

import numpy as np
import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from fhir.resources.R4B.bundle import Bundle
from matplotlib.colors import to_hex
from matplotlib.image import imread

from forecasting.charts.patient import draw_patient
from forecasting.charts.picture import RED
from forecasting.methods.beats.synthetic import synthetic_recording
from patients.models import Flag, Patient, Reading
from patients.security.roles import Role
from tests.clinic import AS_OF, NOW, client_for, measure, night, noisy, record


def test_the_summary_keeps_morning_and_evening_and_device_and_typed_apart(api):
    measure("ada", [(140, 90)] * 23 + [(120, 80)] * 7, entry="device")
    measure("ada", [(130, 70)] * 2, hour=21, entry="typed")

    summary = api.get("/api/v1/patients/ada/summary/?last_day=2026-03-15").json()

    week, month = summary["last_7_days"], summary["last_30_days"]
    assert [week[part]["systolic"] for part in ("morning", "evening", "all_day")] == [
        120,
        130,
        121.4,
    ]
    assert (week["share_in_range"], month["share_in_range"]) == (1, round(7 / 30, 3))
    counted = api.get("/api/v1/patients/ada/summary/?first_day=2026-03-01").json()[
        "days_with_readings"
    ]
    assert [counted[kind] for kind in ("any", "device", "typed", "unknown")] == [15, 15, 2, 0]
    assert (
        "first_day"
        in api.get("/api/v1/patients/ada/summary/?first_day=2027-01-01").json()["errors"]
    )


def test_the_chart_shows_readings_limits_trend_forecast_and_similar_histories(clinic):
    patient = measure("ada", [*[110, 115, 120, 125, 130, 135, 140, 190] * 13])
    night()
    figure = draw_patient(patient, now=NOW)
    assert {text.get_text() for text in figure.legends[0].get_texts()} == {
        *("Reading", "Dangerous reading", "Wavelet trend", "Forecast", "From similar histories"),
        *("80% of days", "95% of days", "Night of the forecast"),
    }
    assert {"high 135", "severe 180"} <= {text.get_text() for text in figure.axes[0].texts}
    assert "most similar" in figure.axes[-1].get_title("left")


def test_the_newest_forecasts_are_the_same_with_a_filter_and_without(api):
    measure("ada", noisy(60, seed=1))
    night(AS_OF - timedelta(1))
    night()
    plain = api.get("/api/v1/patients/ada/forecasts/").json()
    assert plain == api.get(f"/api/v1/patients/ada/forecasts/?as_of={AS_OF}").json()
    assert {each["as_of"] for each in plain["results"]} == {str(AS_OF)}


def test_the_served_chart_puts_each_reading_where_its_axis_says(api):
    measure("ada", [120] * 5 + [None] * 20 + [150, 200])
    night()

    svg = ElementTree.fromstring(api.get("/api/v1/patients/ada/chart/").content)
    png = imread(io.BytesIO(api.get("/api/v1/patients/ada/chart/?format=png").content))

    def numbers(text):
        return np.array(re.findall(r"-?[\d.]+", text), float).reshape(-1, 2)

    texts = {e.text: numbers(e.get("transform"))[0] for e in reversed(svg.findall("{*}text"))}
    assert {"high 135", "severe 180", "Dangerous reading", "Wavelet trend"} <= texts.keys()
    triangle = next(e for e in svg.findall("{*}path") if e.get("fill") == RED)
    corners = numbers(triangle.get("d")) / 10
    x, y = (corners.min(axis=0) + corners.max(axis=0)) / 2
    high, severe = (texts[name][1] - 3.4 for name in ("high 135", "severe 180"))
    assert 135 + 45 * (y - high) / (severe - high) == pytest.approx(200, abs=0.5)
    scale = png.shape[1] / 720
    assert to_hex(png[round(y * scale), round(x * scale)]) == RED.lower()


@pytest.mark.parametrize(
    "days", [[], [120], [(None, None, None, 80)] * 3, [120] * 20 + [None] * 400]
)
def test_any_patient_has_a_chart_in_which_their_name_stays_text(api, days):
    name = r"$\frac<script>--&$"
    api.post("/api/v1/patients/", {"identifier": name, "team": "north"})
    measure(name, days)
    night()
    svg = api.get(f"/api/v1/patients/{name}/chart/")
    assert svg["Content-Type"] == "image/svg+xml"
    assert not [each for each in ElementTree.fromstring(svg.content).iter() if "script" in each.tag]
    assert name in ElementTree.fromstring(svg.content).find("{*}title").text
    assert api.get(f"/api/v1/patients/{name}/chart/?format=png").content[:4] == b"\x89PNG"


@pytest.mark.parametrize("kind", ["core", "beats", "unanalysed"])
def test_a_recording_has_a_chart(api, kind):
    seconds, features = synthetic_recording(beats=2500, deviation_at_beat=500)
    if kind == "core":
        seconds, features = None, {"core_temp_c": [0, *(37 + minute / 30 for minute in range(90))]}
    recording = record("ada", features, seconds=seconds).appended[0].recording
    if kind == "beats":
        night()
    assert api.get(f"/api/v1/recordings/{recording.pk}/chart/?format=png").content[:4] == b"\x89PNG"


def test_flags_and_forecasts_are_valid_fhir(api):
    measure("ada 1", [*noisy(40, 150, seed=1), 200])
    night()
    api.post(
        f"/api/v1/flags/{Flag.objects.get(kind='sustained_high').pk}/resolve/",
        {"outcome": "treated"},
    )

    flags, risks = (
        [
            entry.resource
            for entry in Bundle.model_validate_json(
                api.get(f"/api/v1/patients/ada 1/fhir/{name}/").text
            ).entry
        ]
        for name in ("Flag", "RiskAssessment")
    )

    assert {(flag.code.coding[0].code, flag.status) for flag in flags} == {
        ("severe_high", "active"),
        ("sustained_high", "inactive"),
    }
    assert [(risk.code.coding[0].code, risk.status) for risk in risks] == [
        ("8480-6", "final"),
        ("8462-4", "final"),
    ]
    assert 90 < risks[0].prediction[0].probabilityDecimal <= 100
    assert risks[0].prediction[0].whenPeriod.end == AS_OF + timedelta(8)
    assert risks[0].subject.identifier.value == "ada 1"


def upload(client, text, **fields):
    file = SimpleUploadedFile("export.csv", text.encode())
    return client.post("/api/v1/imports/", {"file": file, **fields}, format="multipart")


def test_a_gateway_uploads_and_a_clinician_reads_the_report(api):
    gateway = client_for("hub", team="north", role=Role.GATEWAY)
    text = "Datum;Oben;Dia\n15.03.2026 20:00;200;100\n15.03.2026 21:00;80;120\n"
    fields = {"patient": "ada", "team": "north", "column": "systolic=Oben"}

    dry = upload(gateway, text, dry_run=True, **fields).json()
    assert not Patient.objects.exists()
    sent = upload(gateway, text, **fields)

    report = api.get(f"/api/v1/imports/{sent.json()['id']}/").json()
    assert (sent.status_code, report["new"], report["refusals"][0]["line"]) == (207, 1, 3)
    assert dry | {"id": report["id"]} == report
    assert Flag.objects.get().severity == "urgent"


def test_an_upload_cannot_reach_another_team(api):
    measure("southerner", [120], team="south")
    text = "patient,measured_at,systolic\nsoutherner,2026-03-15,200\n"
    assert upload(api, text, team="north").json()["refused"] == 1
    assert "team" in upload(api, text, team="south").json()["errors"]
    assert Reading.objects.count() == 1


def test_a_refused_or_oversized_file_gets_a_problem_document(api, settings):
    assert "date" in upload(api, "Sys,Dia\n120,80\n", patient="ada").json()["errors"]["file"][0]
    settings.MAX_UPLOAD_BYTES = 10
    assert upload(api, "x" * 11).json()["status"] == 413


def test_a_day_with_only_a_note_is_not_a_measured_day(api):
    measure("ada", [(120, 80)] * 2)
    note = {"measured_at": (NOW - timedelta(10)).isoformat(), "note": "On holiday"}
    assert api.post("/api/v1/patients/ada/readings/", [note], format="json").status_code == 201

    assert api.get("/api/v1/patients/ada/summary/").json()["days_with_readings"]["any"] == 2
