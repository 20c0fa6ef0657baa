"""What is flagged as samples arrive, and what somebody who then looks is shown."""

import csv
import io
from datetime import timedelta

import numpy as np
import pytest
from django.db.models import Max

from forecasting.curation.privacy import patient_record
from forecasting.models import Analysis
from patients.models import Change, Flag, Patient, Recording
from tests.clinic import NOW, live_flags, measure, night

pytestmark = pytest.mark.usefixtures("clinic", "ada")

URL = "/api/v1/patients/ada/recordings/"
MINUTES = np.arange(900)
# Ten calm hours, and then two bouts of heat.
SHIFT = np.interp(MINUTES, [600, 680, 740, 800, 870, 900], [37, 39.2, 37.5, 37.5, 39.7, 39]).round(
    2
)
REST = [800.0] * 60


@pytest.fixture
def ada(api):
    return measure("ada", [120])


def send(api, seconds, values, *, feature="core_temp_c", name="r", ago=timedelta(hours=20)):
    samples = [
        {"seconds": float(t), feature: float(v)} for t, v in zip(seconds, values, strict=True)
    ]
    sent = api.post(URL, {"recording": name, "start": NOW - ago, "samples": samples})
    assert sent.status_code == 201
    return sent.json()["recordings"][0]["id"]


def send_beats(api, intervals, **options):
    return send(api, np.cumsum(intervals).round() / 1000, intervals, feature="rr_ms", **options)


def told(kind):
    """The flag's episodes, each as it last stood, without the recording's key."""
    flag = Flag.objects.get(kind=kind)
    episodes = [each | {"recording": None} for each in flag.evidence["episodes"]]
    return flag.severity, [each for each in episodes if "forecast" not in each["stage"]]


@pytest.fixture
def reads(monkeypatch):
    """How many samples each look at a recording took."""
    sizes, arrays = [], Recording.arrays

    def counted(*given, **named):
        sizes.append(len((samples := arrays(*given, **named))["seconds"]))
        return samples

    monkeypatch.setattr(Recording, "arrays", counted)
    return sizes


@pytest.mark.parametrize(
    "cuts",
    [[(0, 590), *((n, n + 31) for n in range(590, 900, 31))], [(0, 620), (700, 900), (620, 700)]],
    ids=["in order", "a piece comes late"],
)
def test_a_long_recording_in_pieces_is_flagged_as_it_is_whole(api, cuts):
    send(api, 60 * MINUTES, SHIFT)
    whole = told("heat")
    assert [each["stage"] for each in whole[1]] == ["warning measured"] * 2 + ["urgent measured"]
    Flag.objects.all().delete()
    Recording.objects.all().delete()

    for first, end in cuts:
        send(api, 60 * MINUTES[first:end], SHIFT[first:end])

    assert told("heat") == whole


def test_appending_reads_only_the_end_and_stores_no_analysis(api, reads):
    send(api, 60 * MINUTES, np.full(900, 37.5))
    reads.clear()
    send(api, [60 * 900], [39.0])
    assert "reached 39.0 °C" in live_flags()["heat"].reason
    assert 0 < sum(reads) < 300
    assert not Analysis.objects.get().is_current


@pytest.mark.parametrize("look", ["detail", "list", "samples", "chart", "admin", "export", "night"])
def test_whoever_looks_next_finds_the_whole_analysed(api, admin_client, look):
    key = send(api, 60 * MINUTES[:760], SHIFT[:760])
    send(api, 60 * MINUTES[760:], SHIFT[760:])

    if look in ("detail", "list"):
        found = api.get(URL if look == "list" else f"/api/v1/recordings/{key}/").json()
        analysis = found.get("results", [found])[0]["analysis"]
        assert (analysis["is_current"], len(analysis["findings"]["alerts"])) == (True, 3)
    elif look == "samples":
        *_, last = csv.DictReader(io.StringIO(api.get(f"/api/v1/recordings/{key}/samples/").text))
        assert (float(last["seconds"]), bool(last["forecast"])) == (60 * (899 + 20), True)
    elif look == "chart":
        assert api.get(f"/api/v1/recordings/{key}/chart/").status_code == 200
    elif look == "admin":
        assert (
            "<td>urgent</td>" in admin_client.get(f"/admin/patients/recording/{key}/change/").text
        )
    elif look == "export":
        assert len(patient_record(Patient.objects.get())["analyses"][0]["findings"]["alerts"]) == 3
    else:
        night()

    assert Analysis.objects.get().is_current


@pytest.mark.parametrize(
    ("middle", "severity", "words"),
    [
        ([60_000 / 180] * 120, "urgent", "kept up 180 beats a minute"),
        ([2000] * 20, "urgent", "kept up 30 beats a minute"),
        ([3500], "warning", "paused for up to 3.5 seconds"),
    ],
)
def test_rate_and_pauses_are_flagged_on_arrival_and_once(api, middle, severity, words):
    key = send_beats(api, [*REST, *middle, *REST])
    flag = live_flags()["rhythm"]
    assert (flag.severity, words in flag.reason) == (severity, True)
    assert api.get(f"/api/v1/recordings/{key}/chart/").status_code == 200

    api.post(f"/api/v1/flags/{flag.pk}/resolve/", {"outcome": "treated"})
    night()

    assert "rhythm" not in live_flags()
    assert Analysis.objects.get().findings["rhythms"][0]["level"] == severity


def test_a_fast_rate_that_comes_in_pieces_after_hours_is_flagged_from_the_end_alone(api, reads):
    intervals = np.r_[[1200.0] * 9000, [320.0] * 150]
    seconds = np.cumsum(intervals) / 1000
    send(api, seconds[:9000], intervals[:9000], feature="rr_ms")
    for first in (9000, 9050, 9100):
        assert ("rhythm" in live_flags()) == (first == 9100)
        reads.clear()
        send(api, seconds[first:][:50], intervals[first:][:50], feature="rr_ms")
    assert 0 < sum(reads) < 4000
    assert (
        told("rhythm")[1][0]["end_seconds"]
        == Recording.objects.aggregate(s=Max("last_second"))["s"]
    )


def test_a_patients_own_limit_counts_and_the_night_applies_a_new_one(api):
    assert (
        api.patch("/api/v1/patients/ada/", {"own_limits": {"rhythm_high_bpm": 0}}).status_code
        == 200
    )
    send_beats(api, [60_000 / 180] * 200, ago=timedelta(days=6))
    assert live_flags() == {}
    api.patch("/api/v1/patients/ada/", {"own_limits": {"rhythm_high_bpm": 170}})
    night()
    assert live_flags()["rhythm"].severity == "warning"


@pytest.mark.parametrize(("days", "kinds"), [(13, {"heat", "rhythm"}), (16, set())])
def test_what_was_measured_counts_for_14_days(api, days, kinds):
    send(api, 60 * MINUTES[:5], [39.6] * 5, ago=timedelta(days))
    send_beats(api, [2000] * 30, name="beats", ago=timedelta(days))
    assert set(live_flags()) == kinds
    night()
    assert set(live_flags()) == kinds


def test_a_late_forecast_that_did_not_come_true_is_quiet(api):
    send(api, 60 * MINUTES[:20], [38.9] * 20, ago=timedelta(days=5))
    night()
    assert Analysis.objects.get().findings["alerts"]
    assert live_flags() == {}


def test_the_changes_feed_hears_of_an_analysis_and_of_a_deletion(api, admin_client):
    key = send_beats(api, REST)
    heard = Change.objects.filter(type="recording", key=key)
    heard.delete()
    night()
    assert heard.count() == 1
    admin_client.post(f"/admin/patients/recording/{key}/delete/", {"post": "yes"})
    assert (heard.count(), Recording.objects.count()) == (2, 0)
