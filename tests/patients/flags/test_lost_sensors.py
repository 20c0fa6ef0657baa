"""A lost sensor is flagged with no request, and on `heat-work` a warning reaches someone."""

from datetime import timedelta

import pytest

from patients.flags.escalation import escalate_and_deliver
from patients.models import Flag, Notification
from tests.clinic import AS_OF, live_flags, night
from tests.shift import enrol, go_on, ramp, send


def wait(clock, minutes):
    """Let time pass, and then do what the server's timer does."""
    clock.shift(timedelta(minutes=minutes))
    escalate_and_deliver()


def paged():
    return list(Notification.objects.order_by("pk").values_list("flag__kind", "event"))


@pytest.mark.parametrize(("celsius", "severity"), [(37.99, "info"), (38.0, "warning")])
def test_ten_minutes_of_silence_raise_a_flag(api, clock, celsius, severity):
    send(api, "ada", [celsius] * 20)
    wait(clock, 9)
    assert live_flags() == {}
    wait(clock, 1)
    flag = live_flags()["sensor_lost"]
    assert flag.severity == severity
    assert api.get(f"/api/v1/flags/{flag.pk}/").json()["reason"].startswith("No signal for 10 min")


def test_it_is_a_warning_for_somebody_cooler_who_is_under_an_alert(api, clock):
    enrol(api, "ada")
    api.patch("/api/v1/patients/ada/", {"own_limits": {"heat_warning_c": 37.8}})
    send(api, "ada", [37.9] * 20)
    send(api, "bo", [2000] * 40, feature="rr_ms", step_s=2)
    wait(clock, 10)
    assert [flag.severity for flag in Flag.objects.filter(kind="sensor_lost")] == ["warning"] * 2


def test_other_plans_raise_none(api, clock):
    enrol(api, "ada", "esh-nice")
    send(api, "ada", [38.2] * 20)
    wait(clock, 45)
    assert live_flags() == {}


@pytest.mark.parametrize("name", ["shift", "a new pill"])
def test_samples_that_return_clear_it_and_the_next_loss_is_news(api, clock, name):
    send(api, "ada", [38.2] * 20)
    wait(clock, 25)
    send(api, "ada", [38.2], ago=20)
    assert "sensor_lost" in live_flags()

    send(api, "ada", [38.2], name=name)
    assert (live_flags(), Flag.objects.get().outcome) == ({}, "cleared")
    wait(clock, 10)
    assert "sensor_lost" in live_flags()


def test_a_sensor_that_was_replaced_in_time_raises_none(api, clock):
    send(api, "ada", [38.2] * 20)
    go_on(api, clock, "ada", [38.2] * 5, name="a new pill")
    wait(clock, 6)
    assert live_flags() == {}


def test_a_heart_rate_does_not_stand_in_for_the_temperature(api, clock):
    send(api, "ada", [38.2] * 20)
    wait(clock, 10)
    send(api, "ada", [90] * 5, feature="hr_bpm", name="strap")
    assert "sensor_lost" in live_flags()


def test_one_silence_is_flagged_once(api, clock):
    send(api, "ada", [38.2] * 20)
    wait(clock, 10)
    api.post(f"/api/v1/flags/{Flag.objects.get().pk}/resolve/", {"outcome": "no_action_needed"})
    wait(clock, 10)
    assert live_flags() == {}


@pytest.mark.parametrize(("minutes", "flags"), [(5, 0), (15, 1)])
def test_ending_the_shift_prevents_it_or_closes_it(api, clock, minutes, flags):
    key = send(api, "ada", [38.2] * 20)
    wait(clock, minutes)
    assert api.post(f"/api/v1/recordings/{key}/end/").status_code == 200
    wait(clock, 30)
    assert (live_flags(), Flag.objects.count()) == ({}, flags)


def test_a_heat_warning_pages_and_escalates_only_on_heat_work(api, clock, receiver):
    enrol(api, "patient", "esh-nice")
    for name in ("patient", "worker"):
        send(api, name, ramp(37.4, 38.7, 40))
    assert [flag.severity for flag in Flag.objects.all()] == ["warning"] * 2
    assert paged() == [("heat", "raised")]

    wait(clock, 4)
    assert paged() == [("heat", "raised")]
    wait(clock, 1)
    assert paged() == [("heat", "raised"), ("heat", "escalated")]
    assert {each.flag.patient.identifier for each in Notification.objects.all()} == {"worker"}
    assert not Notification.objects.filter(sent_at=None).exists()


def test_a_lost_sensor_pages_only_as_a_warning(api, clock, receiver):
    send(api, "cool", [37.2] * 20)
    send(api, "warm", [38.2] * 20)
    wait(clock, 10)
    assert paged() == [("sensor_lost", "raised")]


def test_a_second_climb_pages_again_after_the_first_was_acknowledged(api, clock, receiver):
    send(api, "ada", ramp(37.4, 38.7, 40))
    api.post(f"/api/v1/flags/{Flag.objects.get().pk}/acknowledge/")
    go_on(api, clock, "ada", ramp(38.7, 37.4, 60))
    escalate_and_deliver()
    assert Flag.objects.get().status == "acknowledged"

    go_on(api, clock, "ada", ramp(37.4, 38.7, 40))
    assert (Flag.objects.get().status, paged()[-1]) == ("open", ("heat", "worsened"))


def test_a_worker_is_never_silent(api, clock):
    enrol(api, "worker")
    enrol(api, "patient", "esh-nice")
    clock.shift(timedelta(days=20))
    night(AS_OF + timedelta(20))
    assert [(flag.kind, flag.patient.identifier) for flag in Flag.objects.all()] == [
        ("silent", "patient")
    ]


def test_late_samples_that_show_heat_make_it_a_warning(api, clock):
    send(api, "ada", [37.8] * 20)
    wait(clock, 25)
    send(api, "ada", ramp(37.8, 38.1, 10), ago=15)
    assert live_flags()["sensor_lost"].severity == "warning"
