import csv
import io
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from forecasting.models import Chunk, Forecast, Run
from forecasting.nightly import plan
from forecasting.nightly.jobs.daily_job import DailyJob
from forecasting.nightly.worker import Worker
from patients.care.events import record_event
from patients.flags import reading_check
from patients.jobs.leases import MAX_ATTEMPTS
from patients.models import DailySeries, Flag, FlagEvent, Patient, Reading
from patients.rules import DAILY_RULES
from telehealth.demo.cohort import synthetic_rows
from tests.clinic import AS_OF, NOW, at_once, command, live_flags, measure, night, noisy, store


@pytest.fixture(autouse=True)
def small_chunks(settings):
    settings.CHUNK_PATIENTS = 3


def load_cohort(**options):
    store(synthetic_rows(patients=8, days=90, last_day=AS_OF, seed=3), **options)


@pytest.fixture
def cohort(clinic):
    load_cohort()


def results():
    return [list(model.objects.order_by("pk").values()) for model in (Forecast, Flag, FlagEvent)]


def test_the_night_stores_both_methods_for_every_measure(cohort):
    status, out, err = command("nightly")

    assert status == 0
    assert "Night of 2026-03-15: complete" in out
    assert "9 of 9 chunks done" in err
    exported = command("export", "forecasts")[1]
    assert exported.startswith(
        "patient,measure,method,as_of,day,value,lower_80,upper_80,lower_95,upper_95,"
    )
    rows = [r for r in csv.DictReader(io.StringIO(exported)) if r["patient"] == "synthetic-001"]
    assert {(row["measure"], row["method"], bool(row["lower_80"])) for row in rows} >= {
        (measure, method, method == "blend")
        for measure in ("systolic", "diastolic", "pulse", "weight_kg")
        for method in ("blend", "wmm")
    }
    assert [row["day"] for row in rows[:8]] == [f"2026-03-{day}" for day in range(16, 24)]


def test_changing_or_deleting_anyones_later_readings_changes_no_forecast(clinic):
    load_cohort(time_zone="America/Los_Angeles")
    as_of = AS_OF - timedelta(20)

    # So that the night has learnt from forecasts that came due.
    for earlier in (20, 10):
        night(as_of - timedelta(earlier))

    def forecasts():
        numbers = night(as_of).forecasts.filter(cause="").order_by("pk")
        return list(numbers.values())

    before = forecasts()
    assert len(before) >= 24
    assert Run.objects.get(as_of=as_of).calibration["systolic"]["scored_forecasts"] > 0

    for number in range(1, 9):
        measure(f"synthetic-{number:03}", noisy(20, 200, seed=number), hour=0)
    # Newcomers move the site's level, and a change of medication is recorded long after it.
    newcomer = measure("newcomer", noisy(20, seed=0))
    for patient in Patient.objects.exclude(pk=newcomer.pk):
        for day in (as_of - timedelta(5), as_of + timedelta(1)):
            record_event(patient, kind="medication_change", day=day, by=None, now=NOW)
    night()
    assert forecasts() == before

    later = [r.pk for r in Reading.objects.all() if r.patient.local_day(r.measured_at) > as_of]
    Reading.objects.filter(pk__in=later).delete()
    command("rebuild_series")
    assert forecasts() == before

    measure("synthetic-001", [200], last_day=as_of, hour=23)
    assert forecasts() != before


def test_a_second_run_adds_nothing(cohort, clock):
    night()
    before = results()
    clock.shift(timedelta(hours=1))
    night()
    assert results() == before
    assert Run.objects.count() == 1


def test_a_second_run_takes_in_late_readings(cohort):
    patient = measure("late", noisy(30, seed=1), last_day=AS_OF - timedelta(14))
    night()
    blend = patient.forecasts.filter(measure="systolic", method="blend")
    assert blend.get().cause == "stale_data"

    measure("late", [150] * 5)
    night()

    assert blend.get().mean > 120
    assert blend.get().reason == ""
    assert list(live_flags(patient)) == ["sustained_high"]


def test_an_earlier_night_stores_forecasts_and_leaves_flags_alone(clinic):
    measure("was high", [190] * 30 + [120] * 20)
    measure("is high", [120] * 30 + [150] * 20)
    night()
    flags = results()[1:]

    _, out, _ = command("nightly", "--as-of", AS_OF - timedelta(20))

    assert results()[1:] == flags
    assert "Flags were left alone" in out
    assert ",2026-02-23," in command("export", "forecasts", "--as-of", "2026-02-23")[1]
    assert ",2026-02-23," not in command("export", "forecasts")[1]


def test_a_night_in_the_future_is_refused(clinic):
    status, _, err = command("nightly", "--as-of", "2062-03-15")
    assert (status, Run.objects.count()) == (1, 0)
    assert "2062-03-15" in err


def test_a_night_with_no_patients_completes(clinic):
    assert night().status == "complete"


@pytest.mark.parametrize("damage", [b"odd", np.full(60, np.inf).tobytes()], ids=["cut", "wild"])
def test_one_damaged_series_stops_nobody_else_and_can_be_mended(cohort, damage):
    DailySeries.objects.filter(patient__identifier="synthetic-001").update(packed=damage)
    measure("synthetic-001", [(200, 100)], hour=23)

    status, out, _ = command("nightly")

    assert status == 3
    assert "synthetic-001: The stored daily series is damaged" in out
    assert Flag.objects.filter(patient__identifier="synthetic-001", kind="severe_high").exists()
    assert Forecast.objects.filter(patient__identifier="synthetic-002", cause="").count() >= 4
    command("rebuild_series")
    assert night().status == "complete"


def test_urgent_readings_are_flagged_even_if_forecasting_crashes(clinic, monkeypatch):
    past = AS_OF - timedelta(9)
    measure("ada", [(200, 100)], last_day=past)
    with monkeypatch.context() as broken:
        broken.setattr(DailyJob, "compute", lambda *_: 1 / 0)
        run = night(past)

    chunk = run.chunks.get(job="daily")
    assert (run.status, chunk.status, chunk.error) == ("partial", "failed", "ZeroDivisionError")
    assert chunk.attempts == MAX_ATTEMPTS
    assert list(live_flags()) == ["severe_high"]
    assert night(past).status == "complete"


def test_workers_need_only_chunk_keys_in_any_order_and_any_number_of_times(cohort):
    run = plan.open_run(AS_OF, now=NOW)
    for chunk_id in [*run.chunks.order_by("-pk").values_list("pk", flat=True)] * 2:
        Worker().work_on(chunk_id)
    run.refresh_from_db()
    assert run.status == "complete"
    assert set(run.chunks.values_list("attempts", flat=True)) == {1}

    before = results()
    night()
    assert results() == before


def test_a_lease_keeps_other_workers_off_until_it_ends(cohort, clock, settings):
    chunk = plan.open_run(AS_OF, now=NOW).chunks.first()
    leased = Chunk.objects.filter(pk=chunk.pk)
    leased.update(status="running", attempts=1, lease_until=NOW + settings.CHUNK_LEASE)
    Worker().work_on(chunk.pk)
    assert leased.get().status == "running"
    clock.shift(settings.CHUNK_LEASE)
    Worker().work_on(chunk.pk)
    assert leased.get().status == "done"


def test_a_chunk_that_keeps_killing_its_worker_is_given_up(cohort):
    chunk = plan.open_run(AS_OF, now=NOW).chunks.first()
    Chunk.objects.filter(pk=chunk.pk).update(status="running", attempts=MAX_ATTEMPTS)
    assert night().status == "partial"
    assert Chunk.objects.get(status="failed") == chunk


def test_resuming_keeps_what_is_done_unless_readings_arrived_for_it(cohort):
    run = plan.open_run(AS_OF, now=NOW)
    outdated, kept, _ = run.chunks.filter(job="daily").order_by("pk")
    for chunk in (outdated, kept):
        Worker().work_on(chunk.pk)
    late = measure("synthetic-001", [175] * 7, hour=12)
    newcomer = measure("newcomer", noisy(30, seed=1))

    assert night().status == "complete"

    assert run.chunks.get(pk=kept.pk).attempts == 1
    assert "sustained_high" in live_flags(late)
    assert newcomer.forecasts.filter(cause="").count() >= 4


def test_two_commands_at_once_store_one_night(threaded_clinic):
    load_cohort()
    at_once(night, night)
    assert Run.objects.get().status == "complete"
    before = results()
    night()
    assert results() == before


def test_old_forecasts_are_pruned_and_nothing_else_is(cohort, settings):
    settings.KEEP_FORECASTS = timedelta(20)
    old, recent = night(AS_OF - timedelta(21)), night(AS_OF - timedelta(20))
    readings, flags = Reading.objects.count(), set(Flag.objects.values_list("pk"))
    night()
    assert (old.forecasts.exists(), recent.forecasts.exists()) == (False, True)
    assert Reading.objects.count() == readings
    assert flags <= set(Flag.objects.values_list("pk"))


@pytest.mark.parametrize(("change", "direction"), [(25, "rising"), (0, "steady"), (-25, "falling")])
def test_a_forecast_gives_its_direction_and_its_chances(clinic, change, direction):
    ramp = np.append(np.zeros(40), np.linspace(0, change, 20)) + noisy(60, 0, seed=1, sd=2)
    patient = measure("ada", [(120 + each, 70, 85 + each, 80 + each / 5) for each in ramp])
    Patient.objects.update(high_weight_kg=82)
    night()
    blends = {each.measure: each for each in patient.forecasts.filter(method="blend")}
    for name in ("systolic", "pulse", "weight_kg"):
        assert blends[name].direction == direction
        assert (blends[name].chance_high > 0.9) == (change > 0)
    assert blends["pulse"].chance_low is not None
    assert blends["weight_kg"].chance_low is None


def test_an_error_in_one_rule_for_one_patient_stops_no_other_rule_or_patient(clinic, monkeypatch):
    past = AS_OF - timedelta(20)
    ada, bob = (
        measure(name, [*[(150, 95, 70)] * 20, (200, 100, 30)], last_day=past)
        for name in ("ada", "bob")
    )
    Patient.objects.filter(pk=ada.pk).update(high_systolic=136)

    rule, judge = DAILY_RULES["silent"], reading_check._judge
    with monkeypatch.context() as broken:
        broken.setitem(
            DAILY_RULES,
            "silent",
            replace(rule, judge=lambda each: 1 / (each.limits.high_systolic - 136) and None),
        )
        broken.setattr(
            reading_check,
            "_judge",
            lambda *given: (
                {}[136] if (given[0].kind, given[1]) == ("severe_high", ada) else judge(*given)
            ),
        )
        status, out, _ = command("nightly", "--as-of", past)

    assert status == 3
    assert "ada: The rule severe_high failed (KeyError).\n" in out
    assert "ada: The rule silent failed (ZeroDivisionError).\n" in out
    assert "bob" not in out
    assert (
        set(live_flags(ada))
        == set(live_flags(bob)) - {"severe_high"}
        >= {"sustained_high", "slow_pulse"}
    )
    assert not Chunk.objects.exclude(status="done", attempts=1).exists()
    assert night(past).status == "complete"
    assert "severe_high" in live_flags(ada)
