from datetime import UTC, date, datetime, timedelta

import pytest

from forecasting.models import Run
from forecasting.nightly.embedded import work_through
from forecasting.nightly.schedule import open_due_run
from tests.clinic import AS_OF, NOW, at_once, command, live_flags, measure, night


def tick(now):
    open_due_run(now)
    for run in Run.objects.filter(status="running"):
        work_through(run)


@pytest.mark.parametrize(
    ("day", "hour_in_utc"),
    [(date(2025, 3, 30), 1), (date(2025, 10, 26), 0)],
    ids=["skipped", "repeated"],
)
def test_a_night_runs_once_when_a_clock_change_touches_its_hour(clinic, settings, day, hour_in_utc):
    settings.TIME_ZONE = "Europe/Amsterdam"
    midnight = datetime(day.year, day.month, day.day, tzinfo=UTC)
    for half_hours in range(-8, 12):
        tick(midnight + timedelta(minutes=30 * half_hours))
    run = Run.objects.get(as_of=day - timedelta(1))
    assert (run.starts, run.started_at) == (1, midnight + timedelta(hours=hour_in_utc))


def test_two_schedulers_at_once_start_one_run(threaded_clinic):
    measure("ada", [120])
    at_once(*[lambda: open_due_run(NOW)] * 3)
    assert (Run.objects.get().starts, Run.objects.get().chunks.count()) == (1, 3)


@pytest.mark.parametrize(
    "catch_up",
    [lambda: [tick(NOW) for _ in range(6)], lambda: command("nightly")],
    ids=["beat", "cron"],
)
def test_missed_nights_are_caught_up_with_their_urgent_readings(clinic, catch_up):
    night(AS_OF - timedelta(5))
    measure("ada", [(200, 100), 120, 120, 120, 120])
    catch_up()
    assert list(Run.objects.values_list("status", "starts")) == [("complete", 1)] * 6
    assert "severe_high" in live_flags()


def test_after_a_long_stop_only_the_newest_night_runs(clinic):
    night(AS_OF - timedelta(60))
    tick(NOW)
    assert Run.objects.count() == 2


def test_a_night_run_by_hand_before_its_day_ended_is_run_again(clinic, clock):
    night(NOW.date())
    tick(NOW + timedelta(1))
    assert Run.objects.get().starts == 2
