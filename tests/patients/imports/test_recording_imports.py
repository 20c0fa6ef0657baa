"""Recordings through the one importer: by the command, the API and the admin."""

import json
from datetime import timedelta

import pytest
from django.contrib.auth.models import User
from django.core import serializers
from django.core.files.uploadedfile import SimpleUploadedFile

from forecasting.models import Analysis
from patients.curation.corrections import undo_import
from patients.models import CareTeam, Flag, Import, Notification, Patient, Recording
from patients.security.roles import Role, add_user
from tests.clinic import NOW, because, client_for, command, live_flags, measure
from tests.patients.formats.reading import at
from tests.patients.formats.recordings.test_devices import SAMPLES

pytestmark = pytest.mark.usefixtures("clinic")

PROBE = ["--column", "core_temp_c=TC1 (°C)"]
URL = "/api/v1/patients/ada/recordings/"


def load(path, *options):
    return command("import_recordings", path, "--patient", "ada", "--team", "north", *options)


def upload(name):
    return SimpleUploadedFile(name, (SAMPLES / name).read_bytes())


@pytest.fixture
def load_minutes(tmp_path):
    def run(first, temperatures, *options):
        rows = "".join(f"{first + n},{each}\n" for n, each in enumerate(temperatures))
        (tmp_path / "shift.csv").write_text(f"minutes,core\n{rows}")
        load(tmp_path / "shift.csv", *options)
        return Import.objects.latest("pk")

    return run


def test_a_refused_file_leaves_a_report_and_enrols_nobody_until_its_option_is_given():
    status, _, said = load(SAMPLES / "probe-name.csv")
    assert (status, Patient.objects.exists()) == (1, False)
    assert "--column 'core_temp_c=TC1 (°C)'" in Import.objects.get(status="file_refused").error
    assert "--column 'core_temp_c=TC1 (°C)'" in said

    assert load(SAMPLES / "probe-name.csv", *PROBE)[0] == 0

    report = Import.objects.get(status="stored")
    assert (report.kind, report.new, report.enrolled, report.team.name) == (
        "recordings",
        6,
        1,
        "north",
    )
    assert "core_temp_c from 'TC1 (°C)'" in report.layout["features"]
    assert report.patients.get().identifier == "ada"
    assert live_flags()["heat"].severity == "urgent"


def test_a_dry_run_counts_and_stores_nothing(receiver):
    status, out, _ = load(SAMPLES / "probe-name.csv", *PROBE, "--dry-run")
    assert (status, "6 new samples" in out, "1 patients enrolled (dry run" in out) == (
        0,
        True,
        True,
    )
    for model in (Patient, CareTeam, Recording, Import, Flag, Notification):
        assert not model.objects.exists()


def test_nothing_about_the_person_is_stored():
    assert load(SAMPLES / "nova-subject-block.txt")[0] == 0
    rows = [*Import.objects.all(), *Recording.objects.all(), *Patient.objects.all()]
    text = serializers.serialize("json", rows).lower()
    assert (len(rows), "invented" in text, "female" in text) == (3, False, False)


@pytest.mark.parametrize(
    ("name", "options", "start"),
    [
        ("polar-logger.txt", ["--timezone", "Asia/Tokyo"], "2026-03-14T00:00:00.812Z"),
        ("nova-subject-block.txt", ["--timezone", "Asia/Tokyo"], "2026-03-14T03:49:29.397Z"),
        ("empatica-ibi.csv", ["--timezone", "Asia/Tokyo"], "2026-03-14T09:20Z"),
        ("empatica-ibi.csv", ["--start", "2026-03-01T10:00Z"], "2026-03-01T10:00Z"),
        ("finometer-midnight.txt", ["--start", "2026-03-10"], "2026-03-10T23:59:57.200Z"),
        ("finometer-midnight.txt", ["--start", "2026-03-11T00:00"], "2026-03-10T23:59:57.200Z"),
        (
            "capsule-and-skin.csv",
            ["--start", "2026-03-10T09:00", "--timezone", "Asia/Tokyo"],
            "2026-03-10T00:00Z",
        ),
    ],
)
def test_a_recording_starts_when_its_file_or_its_sender_says(name, options, start):
    assert load(SAMPLES / name, *options)[0] == 0
    assert "0 new samples" in load(SAMPLES / name, *options)[1]
    recording = Recording.objects.get()
    assert recording.start == at(start)
    assert recording.patient.time_zone == ("Asia/Tokyo" if "--timezone" in options else "UTC")


@pytest.mark.parametrize("name", ["polar-logger.txt", "nova-subject-block.txt"])
def test_an_old_file_is_read_in_the_zone_in_which_its_patient_then_lived(name):
    measure("ada", [120])
    Patient.objects.update(earlier_zones=[["2026-03-15T00:00:00+00:00", "Asia/Tokyo"]])
    load(SAMPLES / name)
    assert Recording.objects.get().start < at("2026-03-14T04:00Z")


def test_a_file_with_no_samples_is_no_failure(load_minutes):
    report = load_minutes(0, [])
    assert (report.status, report.notes) == ("stored", ["The file has no samples."])


def test_a_contradiction_is_reported_by_line_and_counted(load_minutes):
    load_minutes(0, [37, 37.1])
    report = load_minutes(0, [37, 38, 37.2])
    assert (report.status, report.new, report.known, report.refused) == ("rows_refused", 1, 1, 1)
    assert (report.refusals[0]["line"], "differ" in report.refusals[0]["reason"]) == (2, True)


def test_undo_takes_the_recording_its_analysis_and_its_flag_and_a_new_import_brings_them_back(
    load_minutes,
):
    undo_import(load_minutes(0, [40] * 5), because())
    assert (Recording.objects.exists(), Analysis.objects.exists()) == (False, False)
    assert Flag.objects.get().outcome == "data_corrected"

    load_minutes(0, [40] * 5)
    assert live_flags()["heat"].severity == "urgent"


def test_undo_takes_a_wrong_files_values_off_the_live_board(load_minutes):
    load_minutes(0, [37.5] * 10)
    undo_import(load_minutes(10, [39.6] * 5), because())
    state = Recording.objects.get().state
    assert (state.value, state.peak, state.alert_level) == (37.5, 37.5, "")


def test_undo_leaves_what_others_sent_and_the_flag_that_rests_on_it(load_minutes, clock):
    start = ["--start", (NOW - timedelta(hours=1)).isoformat()]
    load_minutes(0, [39.1] * 5, *start)
    wrong = load_minutes(5, [39.4, 39.7, 40, 40], *start)
    assert live_flags()["heat"].severity == "urgent"
    clock.shift(timedelta(30))

    undo_import(wrong, because())

    recording = Recording.objects.get()
    assert (recording.samples, recording.last_second) == (5, 240)
    assert recording.arrays()["core_temp_c"].tolist() == [39.1] * 5
    assert recording.analysis.is_current
    assert max(each["peak_c"] for each in recording.analysis.findings["alerts"]) == 39.1
    assert live_flags()["heat"].severity == "warning"


def test_a_racing_heart_in_a_list_of_intervals_is_flagged_on_arrival_and_undone(tmp_path):
    (tmp_path / "rr.txt").write_text("330\n336\n" * 900)
    load(tmp_path / "rr.txt", "--column", "rr_ms=#1")
    assert [flag.evidence["episodes"] != [] for flag in live_flags().values()] == [True]

    undo_import(Import.objects.get(), because())
    assert live_flags() == {}


def test_undo_keeps_the_flag_of_another_recording(load_minutes):
    load_minutes(0, [39.1] * 5, "--recording", "morning")
    wrong = load_minutes(0, [40] * 5)
    before = live_flags()["heat"]

    undo_import(wrong, because())

    after = live_flags()["heat"]
    assert (after.pk, before.severity, after.severity) == (before.pk, "urgent", "warning")
    assert "morning" in after.reason


def test_a_steward_uploads_tries_and_undoes_in_the_admin(client):
    User.objects.filter(pk=add_user("sam", Role.STEWARD, team="north").pk).update(is_staff=True)
    client.force_login(User.objects.get(), "django.contrib.auth.backends.ModelBackend")
    measure("ada", [120])

    def send(**answers):
        form = {"answered": 1, "kind": "recordings", "patient": "ada"} | answers
        form["file"] = upload("probe-name.csv")
        return client.post("/admin/patients/import/add/", form, follow=True).text

    assert "core_temp_c=TC1" in send()
    assert "Write it as in" in send(start="soon")
    assert "core_temp_c from" in send(columns=PROBE[1], dry_run="on")
    assert not Recording.objects.exists()
    page = send(columns=PROBE[1], start="2026-03-16 05:00", recording="trial")
    assert f'/admin/patients/recording/{Recording.objects.get().pk}/change/">trial<' in page
    assert live_flags()["heat"].severity == "urgent"

    undo = {"action": "undo", "_selected_action": Import.objects.get(status="stored").pk}
    assert "6 samples will be deleted" in client.post("/admin/patients/import/", undo).text
    client.post("/admin/patients/import/", undo | {"answered": 1, "reason": "not hers"})
    assert (Recording.objects.exists(), live_flags()) == (False, {})


@pytest.mark.parametrize(
    ("url", "fields"), [(URL, {}), ("/api/v1/imports/", {"kind": "recordings", "patient": "ada"})]
)
def test_both_routes_take_the_options_and_leave_a_report(api, url, fields):
    measure("ada", [120])

    def send(**options):
        body = {"file": upload("probe-name.csv")} | fields | options
        return api.post(url, body, format="multipart")

    assert "--column" in send().json()["detail"]
    assert send(column=PROBE[1], timezone="Mars").status_code == 400
    assert send(column=PROBE[1], dry_run=True).status_code == 200
    assert not Recording.objects.exists()
    sent = send(column=PROBE[1], start="2026-03-16T14:00", timezone="Asia/Tokyo")

    assert sent.status_code == 201
    report = api.get(f"/api/v1/imports/{sent.json().get('report') or sent.json()['id']}/").json()
    assert (report["kind"], report["new"]) == ("recordings", 6)
    assert Recording.objects.get().start == at("2026-03-16T05:00Z")
    assert live_flags()["heat"].severity == "urgent"


def test_an_upload_cannot_reach_another_teams_patient():
    measure("ada", [120])
    body = {
        "file": upload("polar-logger.txt"),
        "kind": "recordings",
        "patient": "ada",
        "team": "south",
    }
    sent = client_for("sue", team="south").post("/api/v1/imports/", body, format="multipart")
    assert (sent.status_code, sent.json()["refused"]) == (207, 3)
    assert ("north" in json.dumps(sent.json()), Recording.objects.exists()) == (False, False)


def test_json_is_stored_as_typed_and_may_be_tried_first(api):
    measure("ada", [120])
    body = {"recording": "r", "samples": [{"seconds": 0, "core_temp_c": 40.125, "note": "1,5"}]}

    tried = api.post(URL, body | {"dry_run": True})
    assert (tried.status_code, tried.json()["recordings"][0]["id"], live_flags()) == (200, None, {})

    assert api.post(URL, body).status_code == 201
    assert Recording.objects.get().arrays()["core_temp_c"].tolist() == [40.125]
    assert (live_flags()["heat"].severity, Import.objects.exists()) == ("urgent", False)
