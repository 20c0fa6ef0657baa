import csv
import io
from datetime import timedelta

import numpy as np
import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from numpy.testing import assert_array_equal

from forecasting.methods.beats import analysis as beats
from forecasting.methods.beats.synthetic import synthetic_recording
from forecasting.methods.core_temperature.synthetic import synthetic_cohort
from forecasting.models import Analysis, TrainedModel
from patients.db.packing import unpack
from patients.models import CarePlan, Flag, Notification, Recording
from tests.clinic import AS_OF, NOW, command, live_flags, measure, night, record

pytestmark = pytest.mark.usefixtures("clinic")

URL = "/api/v1/patients/ada/recordings/"
CLIMB = (37 + 0.03 * np.arange(95)).round(2)


def append(api, minutes, temperatures=CLIMB):
    samples = [{"seconds": 60 * minute, "core_temp_c": temperatures[minute]} for minute in minutes]
    return api.post(URL, {"recording": "shift", "samples": samples})


@pytest.fixture
def ada(api):
    return measure("ada", [120])


@pytest.fixture(params=["built in", "trained"])
def model(request):
    if request.param == "trained":
        for each in synthetic_cohort(seed=5, people=4, minutes=150):
            record(
                each.patient, {"core_temp_c": each.temperatures_c}, seconds=each.seconds, team="x"
            )
        assert "model" in command("train", "core", "--force")[1]
        Flag.objects.all().delete()
    return TrainedModel.objects.first()


def test_a_climb_is_flagged_as_it_arrives_long_before_39_and_a_steady_hour_is_not(api, ada, model):
    for level in (37, 38):
        record("ada", {"core_temp_c": [level] * 61}, name=f"steady {level}")
        forecasts = unpack(Analysis.objects.latest("pk").packed)["core_temp_c:value"]
        assert abs(forecasts - level).max() < 0.2
    assert live_flags() == {}

    # It reaches 39 °C in minute 67.
    append(api, range(52))
    assert "may reach 39.0 °C" in live_flags()["heat"].reason
    assert Analysis.objects.latest("pk").model == model


def test_a_heat_flag_escalates_past_a_review_and_pages(api, ada, receiver):
    append(api, range(52))
    flag = f"/api/v1/flags/{Flag.objects.get().pk}/"
    api.post(flag + "snooze/", {"until": NOW + timedelta(1)})
    assert not Notification.objects.exists()

    append(api, range(52, 95))

    assert api.get(flag).json()["status"] == "open"
    assert "reached 39.5 °C" in Flag.objects.get(severity="urgent").reason
    assert Notification.objects.count() == 1

    api.post(flag + "resolve/", {"outcome": "treated"})
    append(api, range(95))
    night()
    assert "heat" not in live_flags()


def test_pieces_in_any_order_and_twice_give_the_same_as_one_go(api, ada):
    whole = record("ada", {"core_temp_c": CLIMB}, name="whole").appended[0].recording
    for minutes in (range(30), range(60, 95), range(20, 70)):
        assert append(api, minutes).status_code == 201
    pieces = Recording.objects.get(name="shift")

    assert append(api, range(95)).status_code == 200

    assert Recording.objects.get(name="shift").revision == pieces.revision
    assert pieces.analysis.findings == Analysis.objects.get(pk=whole).findings
    for name, array in unpack(Analysis.objects.get(pk=whole).packed).items():
        assert_array_equal(unpack(pieces.analysis.packed)[name], array)


def test_a_stored_sample_is_never_rewritten_and_the_sender_is_told(api, ada):
    append(api, range(3))
    response = append(api, range(4), [37.0, 40.0, 37.06, 37.2])
    assert response.status_code == 207
    assert "from second 60" in response.json()["problems"][0]
    assert Recording.objects.get().arrays()["core_temp_c"].tolist() == [37, 37.03, 37.06, 37.2]


def test_drop_outs_are_counted_and_a_short_recording_says_so(api, ada):
    text = "Seconds;Core temp (°F)\n0;98,6\n60;0\n120;9999\n180;\nsoon;98,6\n240;104,0\n"
    sent = api.post(
        URL, {"file": SimpleUploadedFile("pill.csv", text.encode())}, format="multipart"
    )

    assert (sent.status_code, sent.json()["refusals"][0]["line"]) == (207, 6)
    (listed,) = api.get(URL).json()["results"]
    findings = listed["analysis"]["findings"]
    assert listed["name"] == "pill"
    assert findings["set_aside"]["core_temp_c"]["impossible"] == 2
    assert "Too short" in findings["too_short"]
    assert live_flags()["heat"].severity == "urgent"


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"samples": [{"seconds": 0, "core_temp_c": 37}]}, "Name the recording"),
        ({"recording": "r", "samples": [{"core_temp_c": 37}]}, "seconds"),
        ({"recording": "r", "samples": [{"seconds": "x", "core_temp_c": 37}]}, "line 1"),
        (
            {"recording": "r", "samples": [{"seconds": 0, "rr_ms": 9, "patient": "bob"}]},
            "not the patient",
        ),
        (
            {"recording": "r", "start": "2030-01-01", "samples": [{"seconds": 0, "rr_ms": 9}]},
            "future",
        ),
    ],
)
def test_bad_samples_are_refused_with_their_cause(api, ada, body, cause):
    measure("bob", [120])
    response = api.post(URL, body)
    assert response.status_code == 400
    assert cause in response.json()["detail"]
    assert not Recording.objects.exists()


def test_old_heat_is_flagged_only_by_its_own_night(tmp_path, receiver):
    path = tmp_path / "shift.csv"
    path.write_text(
        "seconds,core_temp_c\n" + "".join(f"{60 * n},{c}\n" for n, c in enumerate(CLIMB))
    )
    status, out, _ = command(
        "import_recordings",
        path,
        "--patient",
        "ada",
        "--team",
        "north",
        "--start",
        "2026-02-01T10:00",
    )
    assert (status, "95 new samples" in out, live_flags()) == (0, True, {})

    night(AS_OF.replace(month=2, day=1))
    assert "on 1 Feb 2026 at 11:24" in live_flags()["heat"].reason
    assert not Notification.objects.exists()


def test_the_night_analyses_what_is_new_or_changed_and_nothing_else(api, clock):
    seconds, features = synthetic_recording(seed=1, deviation_at_beat=500)
    first = {name: values[:400] for name, values in features.items()}
    record("ada", first, seconds=seconds[:400])
    record("ada", {"core_temp_c": [37] * 40}, name="pill")

    def analysed():
        return api.get(f"/api/v1/runs/{night().pk}/").json()["summary"]["recordings_analysed"]

    assert (analysed(), analysed(), live_flags()) == (1, 0, {})
    record("ada", features, seconds=seconds)
    CarePlan.objects.update(heat_rule="sprt")
    assert analysed() == 2
    assert live_flags()["beat_deviation"].severity == "info"
    assert Analysis.objects.get(recording__name="pill").settings["rule"] == "sprt"

    samples = api.get(f"/api/v1/recordings/{Recording.objects.get(kind='beats').pk}/samples/").text
    row = [each for each in csv.DictReader(io.StringIO(samples)) if each["feature"] == "pep_ms"][
        520
    ]
    assert float(row["error"]) == pytest.approx(
        float(row["measured"]) - float(row["forecast"]), abs=0.01
    )

    clock.shift(timedelta(9))
    night(AS_OF + timedelta(9))
    assert "beat_deviation" not in live_flags()


def test_one_failed_analysis_stops_no_other_and_is_tried_again(monkeypatch):
    seconds, features = synthetic_recording(beats=100)
    record("ada", features, seconds=seconds)
    measure("bob", [150] * 7)
    with monkeypatch.context() as broken:
        broken.setattr(beats, "analyse", lambda *_, **__: 1 / 0)
        status, out, _ = command("nightly")
    assert (status, list(live_flags())) == (3, ["sustained_high"])
    assert "ada: The analysis failed" in out
    assert night().status == "complete"


def test_training_and_the_backtests_run_on_what_is_stored(tmp_path):
    assert command("train", "core")[0] == 1
    for each in synthetic_cohort(seed=5, people=4, minutes=120):
        record(each.patient, {"core_temp_c": each.temperatures_c}, seconds=each.seconds)
    seconds, features = synthetic_recording(beats=400)
    record("ada", features, seconds=seconds)

    for job, method in (("core", "ar5"), ("beats", "mf_kf")):
        options = ["--methods", method, "--predictions", tmp_path / "p.csv", "--report", tmp_path]
        assert command("backtest", job, *options)[0] == 0
        header, first, *_ = (tmp_path / "p.csv").read_text().splitlines()
        assert header == "patient,recording,measure,method,seconds,value,lower_95,upper_95"
        assert f",{method}," in first
        assert f"<td>{method}</td>" in (tmp_path / "index.html").read_text()


def test_an_earlier_piece_is_no_new_evidence_but_a_new_bout_ends_a_snooze(api, ada):
    append(api, range(70, 95))
    api.post(f"/api/v1/flags/{Flag.objects.get().pk}/resolve/", {"outcome": "treated"})
    append(api, range(70))
    assert live_flags() == {}

    record("ada", {"core_temp_c": [39.8] * 5}, name="second")
    api.post(f"/api/v1/flags/{live_flags()['heat'].pk}/snooze/", {"until": NOW + timedelta(1)})
    record("ada", {"core_temp_c": [39.1] * 5}, name="third")
    assert live_flags()["heat"].status == "open"
    assert "third" in live_flags()["heat"].reason
