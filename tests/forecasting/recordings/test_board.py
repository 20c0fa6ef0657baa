"""Who is on the live board, in which state and order, and what it costs to read."""

from datetime import timedelta

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext

from forecasting.curation.merging import merge_patients
from patients.models import AccessRecord, Patient, Recording
from tests.clinic import NOW, because, live_flags
from tests.shift import board, enrol, go_on, ramp, send, states

HOUR = timedelta(hours=1)


def test_everybody_live_is_shown_gravest_first(api):
    send(api, "calm", [37.2] * 30)
    send(api, "warm", [38.1] * 30)
    send(api, "lost cool", [37.2] * 30, ago=11)
    send(api, "climbing", ramp(37.4, 38.6, 40))
    send(api, "lost hot", [38.2] * 30, ago=11)
    send(api, "hot", ramp(38.5, 39.6, 40))
    send(api, "old file", [39.6] * 30, ago=30)

    assert list(states(api).items()) == [
        ("hot", "urgent"),
        ("lost hot", "lost"),
        ("climbing", "warning"),
        ("lost cool", "lost"),
        ("warm", "ok"),
        ("calm", "ok"),
    ]


def test_a_row_has_the_latest_value_the_forecast_and_the_time_to_the_limit(api):
    key = send(api, "ada", ramp(37.4, 38.7, 40), ago=1)
    send(api, "steady", [38.2] * 30)
    row, steady = board(api).values()

    assert (row["recording"], row["latest"]) == (key, {"at": "2026-03-16T05:59:00Z", "value": 38.7})
    forecast = row["forecast"]
    assert (forecast["at"], forecast["limit"]) == ("2026-03-16T06:19:00Z", 39.0)
    assert forecast["lower_95"] < 39 < forecast["value"] < forecast["upper_95"]
    # At its present pace it takes 9 minutes, although the forecast expects that pace to slacken.
    assert forecast["minutes_to_limit"] == 9
    assert steady["forecast"]["minutes_to_limit"] is None


@pytest.mark.parametrize(("feature", "value"), [("rr_ms", 500), ("hr_bpm", 120)])
def test_a_beat_recording_shows_its_rate(api, feature, value):
    send(api, "ada", [value] * 100 + [0], feature=feature, step_s=0.5)
    row = board(api)["ada"]
    assert (row["state"], row["latest"]["value"], row["unit"]) == ("ok", 120, "bpm")


def test_a_racing_heart_is_urgent_and_beats_without_a_rate_are_not_lost(api):
    send(api, "racing", [330] * 200, feature="rr_ms", step_s=0.33)
    send(api, "no rate", [100] * 20, feature="pep_ms", step_s=1)
    assert states(api) == {"racing": "urgent", "no rate": "ok"}


def test_a_row_is_lost_after_10_minutes_and_leaves_after_12_hours(api, clock):
    send(api, "ada", [37.5] * 20)
    for minutes, expected in [(9.9, "ok"), (10, "lost"), (719, "lost"), (720, None)]:
        clock.move_to(NOW + timedelta(minutes=minutes))
        assert states(api).get("ada") == expected
    send(api, "ada", [37.5] * 5, ago=200)
    assert states(api) == {}


@pytest.mark.parametrize("code", [0, 9999])
def test_a_sensor_that_sends_only_its_code_for_no_signal_is_lost(api, clock, code):
    send(api, "ada", [38.3] * 20)
    for _ in range(2):
        go_on(api, clock, "ada", [code] * 300)
    send(api, "never", [code] * 12)
    rows = board(api)
    assert [(row["state"], row["latest"]["value"]) for row in rows.values()] == [
        ("lost", 38.3),
        ("lost", None),
    ]


def test_a_fast_clock_hides_no_loss(api, clock):
    send(api, "ada", [37.5] * 20, ago=-60)
    clock.shift(timedelta(minutes=10))
    assert states(api) == {"ada": "lost"}


def test_one_sample_dated_ahead_does_not_stand_for_the_person(api, clock):
    send(api, "ada", [38.4] * 20)
    send(api, "ada", [37.0], ago=-300)
    go_on(api, clock, "ada", ramp(38.5, 39.6, 20))
    row = board(api)["ada"]
    assert (row["state"], row["latest"]["value"]) == ("urgent", 39.6)


def test_late_samples_do_not_replace_the_latest(api):
    send(api, "ada", [37.5] * 10)
    send(api, "ada", [39.6] * 10, ago=60)
    row = board(api)["ada"]
    assert (row["state"], row["latest"]["value"], row["peak"]["value"]) == ("ok", 37.5, 39.6)


def test_a_cold_drink_does_not_make_a_hot_worker_look_safe(api, clock):
    send(api, "ada", [39.1] * 20)
    go_on(api, clock, "ada", [36.0, 35.5, 35.8, 36.2, 36.6])
    assert states(api) == {"ada": "warning"}
    clock.shift(timedelta(minutes=10))
    board(api)
    assert live_flags()["sensor_lost"].severity == "warning"


def test_a_flag_follows_a_worker_who_has_cooled(api, clock):
    def reason():
        return api.get("/api/v1/worklist/").json()["results"][0]["flags"][0]["reason"]

    send(api, "ada", ramp(37.4, 38.7, 40))
    assert reason().startswith("Now 38.7 °C (0 min ago), peak 38.7 °C (0 min ago). Core")
    assert "Advise rest" in reason()

    go_on(api, clock, "ada", ramp(38.68, 38.0, 25))
    clock.shift(timedelta(minutes=2))
    assert states(api) == {"ada": "ok"}
    assert reason().startswith("Now 38.0 °C (2 min ago), peak 38.7 °C (27 min ago).")
    assert "Advise rest" not in reason()

    clock.shift(timedelta(minutes=20))
    assert reason().startswith("No signal for 22 min")

    clock.shift(12 * HOUR)
    assert " min" not in reason()


def test_an_ended_shift_stays_ended_until_a_long_break(api, clock):
    key = send(api, "ada", [38.2] * 20)
    assert api.post(f"/api/v1/recordings/{key}/end/").json()["ended_at"] == "2026-03-16T06:00:00Z"
    go_on(api, clock, "ada", ramp(38.3, 39.6, 30))
    assert (states(api), live_flags()["heat"].severity) == ({}, "urgent")

    clock.shift(5 * HOUR)
    send(api, "ada", [37.0] * 3)
    assert board(api)["ada"]["peak"]["value"] == 37.0


def test_a_merge_keeps_a_worker_on_the_board(api):
    send(api, "kept", [37.5] * 30, ago=35)
    send(api, "twin", [37.5] * 40)
    twin, kept = (Patient.objects.get(identifier=name) for name in ("twin", "kept"))
    merge_patients(twin, kept, because())
    assert (Recording.objects.count(), states(api)) == (1, {"kept": "ok"})


def test_the_board_reads_no_samples_and_no_more_for_more_workers(api, monkeypatch):
    def queries():
        api.get("/api/v1/live/")
        with CaptureQueriesContext(connection) as captured:
            api.get("/api/v1/live/")
        return len(captured)

    send(api, "first", [39.1] * 20)
    few = queries()
    for worker in range(4):
        send(api, f"w{worker}", [39.1] * 20)
    monkeypatch.delattr(Recording, "arrays")
    assert queries() == few


def test_polling_logs_each_person_once_in_10_minutes(api, clock):
    polls = AccessRecord.objects.filter(route="GET /api/v1/live/")
    send(api, "ada", [37.0])
    board(api), board(api)
    send(api, "bo", [37.0])
    board(api)
    assert polls.count() == 2
    clock.shift(timedelta(minutes=10))
    board(api)
    assert polls.count() == 4


def test_appending_during_an_alert_that_lasts_all_day_reads_only_the_end(api, clock, monkeypatch):
    enrol(api, "ada", "esh-nice")
    send(api, "ada", [39.7] + [39.6] * 1439)
    sizes, arrays = [], Recording.arrays

    def counted(*given, **named):
        samples = arrays(*given, **named)
        sizes.append(len(samples["seconds"]))
        return samples

    monkeypatch.setattr(Recording, "arrays", counted)
    go_on(api, clock, "ada", [39.6])

    assert 0 < sum(sizes) < 300
    flag = live_flags()["heat"]
    assert {(each["start_seconds"], each["end_seconds"]) for each in flag.evidence["episodes"]} == {
        (0, 86400)
    }
    assert (flag.revision, "peak 39.7" in flag.reason) == (1, True)
