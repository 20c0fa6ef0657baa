"""Jobs beside each other, beside new readings, and after a crash."""

import threading
from datetime import timedelta
from unittest import mock

import pytest
from django.conf import settings
from django.core.exceptions import ValidationError
from django.db import connection, transaction
from django.urls import reverse

from forecasting.curation.merging import create_merge_job, merge_patients
from forecasting.curation.privacy import create_erasure_job, erase_patient
from patients import changes
from patients.care.saving import save_patient
from patients.curation import corrections, undoing
from patients.db import steps
from patients.jobs import bulk
from patients.jobs.leases import MAX_ATTEMPTS
from patients.models import AccessRecord, BulkJob, Import, Notification, Patient, Reading, locking
from patients.models.jobs import UploadPart
from patients.models.people import lock_patients
from patients.security.roles import Role
from tests.clinic import NOW, at_once, because, client_for, live_flags, measure
from tests.patients.admin.test_pages import log_in, page
from tests.patients.jobs import test_bulk
from tests.patients.jobs.test_bulk import (
    HEADER,
    URGENT,
    a_merge,
    an_exclusion,
    hand_in,
    named,
    rows,
)

killed_after, small_steps = test_bulk.killed_after, test_bulk.small_steps


def a_running_job():
    """Another process is at work on it."""
    return bulk.create_job("import", now=NOW, state={}).job


def finish(job):
    BulkJob.objects.filter(pk=job.pk).update(status="done", finished_at=NOW)


def test_progress_resets_a_jobs_attempts(clinic, killed_after):
    hand_in(HEADER + rows("ada", 3 * MAX_ATTEMPTS))
    with killed_after(1):
        corrections.exclude(Reading.objects.all(), because())
    for _ in range(2 * MAX_ATTEMPTS):
        with killed_after(1):
            bulk.run_pending_jobs()
    job = BulkJob.objects.get(kind="exclude")
    assert (job.status, job.rows_done, job.attempts) == ("running", 2 * MAX_ATTEMPTS + 1, 0)


@pytest.mark.parametrize(
    ("start", "is_finished"), [(an_exclusion, True), (a_merge, False)], ids=["exclude", "merge"]
)
def test_a_job_that_keeps_failing_stops_after_its_last_attempt(
    clinic, monkeypatch, start, is_finished
):
    work = start()
    monkeypatch.setattr(bulk, "import_string", mock.Mock(side_effect=KeyError("225/125")))
    with pytest.raises(KeyError):
        work()
    job = BulkJob.objects.latest("pk")
    statuses = [job.status]
    for _ in range(MAX_ATTEMPTS):
        bulk.run_pending_jobs()
        job.refresh_from_db()
        statuses.append(job.status)
    assert statuses == ["waiting"] * (MAX_ATTEMPTS - 1) + ["failed"] * 2
    assert (job.message, bool(job.finished_at)) == ("Stopped by KeyError.", is_finished)
    assert not UploadPart.objects.exists()


def test_a_job_whose_process_always_dies_loses_its_input(clinic, killed_after):
    exclude = an_exclusion()
    with killed_after(1):
        exclude()
    BulkJob.objects.update(attempts=MAX_ATTEMPTS)
    bulk.run_pending_jobs()
    job = BulkJob.objects.latest("pk")
    assert (job.status, job.state, job.parts.count()) == ("failed", {}, 0)
    assert job.finished_at


def test_forecasts_are_refreshed_and_the_change_is_logged_after_a_crash(
    clinic, killed_after, monkeypatch, django_capture_on_commit_callbacks
):
    exclude, refreshed = an_exclusion(), set()
    monkeypatch.setattr(changes, "listeners", [lambda patients, _: refreshed.update(patients)])
    with killed_after(Reading.objects.count()):
        exclude()
    assert not Reading.objects.active().exists()
    with django_capture_on_commit_callbacks(execute=True):
        bulk.run_pending_jobs()
    logged = AccessRecord.objects.filter(route="job: exclude").values_list(
        "patient_number", flat=True
    )
    assert refreshed == set(logged) == {named("ada").pk, named("bob").pk}


@pytest.mark.parametrize("busy", ["ada", "twin"])
@pytest.mark.parametrize("second", ["erasure", "merge as kept", "merge as duplicate"])
def test_neither_record_of_a_merge_enters_a_second_job(clinic, busy, second):
    ada, twin, bob = (measure(name, [120]) for name in ("ada", "twin", "bob"))
    create_merge_job(twin, ada, because())
    start = {
        "erasure": lambda: create_erasure_job(named(busy), by=because().by),
        "merge as kept": lambda: create_merge_job(bob, named(busy), because()),
        "merge as duplicate": lambda: create_merge_job(named(busy), bob, because()),
    }
    with pytest.raises(ValidationError, match="merge must end first"):
        start[second]()
    assert create_erasure_job(bob, by=because().by).job.pk


def test_a_queued_job_starts_only_when_the_earlier_one_has_ended_and_an_exclusion_at_once(clinic):
    wrong = hand_in(HEADER + rows("ada", 2))
    earlier = a_running_job()
    undo = bulk.send_to_background(undoing.create_undo_job(wrong, because()))
    assert not bulk.try_to_run(undo.pk)
    assert corrections.exclude(Reading.objects.filter(systolic=120), because())
    finish(earlier)
    assert bulk.try_to_run(undo.pk)
    assert sorted(Reading.objects.values_list("state", flat=True)) == ["excluded", "undone"]


@pytest.mark.parametrize("had_a_flag", [False, True])
def test_a_queued_erasure_is_held_by_an_urgent_flag_from_while_it_waited(api, settings, had_a_flag):
    settings.WEBHOOK_URL = "https://pager.example/"
    ada, earlier = measure("ada", [120, 200 if had_a_flag else 120]), a_running_job()
    job = bulk.send_to_background(create_erasure_job(ada, by=because().by))
    api.post("/api/v1/patients/ada/readings/", [URGENT])
    finish(earlier)

    bulk.run_pending_jobs()
    with pytest.raises(bulk.HeldError):
        erase_patient(ada, by=because().by)

    job.refresh_from_db()
    assert (job.status, ada.readings.count(), named("ada").monitoring) == ("held", 3, "active")
    flag = live_flags(ada)["severe_high"]
    assert Notification.objects.filter(flag=flag, sent_at=None).exists()
    api.get(f"/api/v1/flags/{flag.pk}/")
    api.post(f"/api/v1/flags/{flag.pk}/acknowledge/", {"note": "rang"})
    bulk.run_pending_jobs()
    assert not Patient.objects.exists()


@pytest.mark.parametrize("kind", ["undo", "merge", "erasure"])
def test_a_request_does_not_sleep_until_an_earlier_job_has_ended(
    client, clinic, monkeypatch, django_capture_on_commit_callbacks, kind
):
    steward, ada = log_in(client, Role.STEWARD), measure("ada", [120])
    wrong, earlier, sent = hand_in(HEADER + rows("twin", 2)), a_running_job(), []
    monkeypatch.setattr(bulk, "senders", [sent.append])
    monkeypatch.setattr(bulk, "time", mock.Mock(**{"sleep.side_effect": AssertionError}))
    url, answers = {
        "undo": (page(Import, "changelist"), {"action": "undo", "_selected_action": wrong.pk}),
        "merge": (
            reverse("admin:patient_merge_confirm", args=[ada.pk, named("twin").pk]),
            {"confirmation": "twin"},
        ),
        "erasure": (page(Patient, "delete", ada.pk), {"identifier": "ada"}),
    }[kind]

    with django_capture_on_commit_callbacks(execute=True):
        shown = steward.post(url, answers | {"answered": 1, "reason": "a slip"}, follow=True)

    job = BulkJob.objects.get(kind=kind)
    assert "Another job is running" in shown.text
    assert (job.status, job.attempts, sent) == ("waiting", 0, [job.pk])
    finish(earlier)
    bulk.run_with_waiting_jobs(job.pk)
    assert BulkJob.objects.get(kind=kind).status == "done"


def test_a_request_does_not_wait_for_a_file_that_came_during_its_erasure(clinic):
    runner = create_erasure_job(measure("ada", [120]), by=because().by)
    later = a_running_job()
    with pytest.raises(bulk.MustWaitError):
        bulk.run_without_waiting(runner)
    finish(later)
    bulk.run_pending_jobs()
    assert not Patient.objects.exists()


def test_a_lease_lasts_two_ticks(clinic):
    job = a_running_job()
    ends = NOW + 2 * settings.TICK
    assert list(BulkJob.objects.free(ends - timedelta(seconds=1))) == []
    assert list(BulkJob.objects.free(ends)) == [job]


@pytest.mark.parametrize("action", ["exclude", "restore", "move"])
def test_a_change_reaches_readings_that_a_merge_moves_or_deletes_meanwhile(
    clinic, monkeypatch, action
):
    hand_in(HEADER + rows("ada", 3) + rows("twin", 6))
    bob = measure("bob", [110])
    if action == "restore":
        corrections.exclude(Reading.objects.exclude(patient=bob), because())
    merge, chosen = create_merge_job(named("twin"), named("ada"), because()), named("twin").readings
    run = bulk.run

    def after_the_merge(runner):
        run(merge)
        return run(runner)

    monkeypatch.setattr(bulk, "run", after_the_merge)
    if action == "move":
        corrections.move_in_steps(chosen.all(), bob, because())
    else:
        getattr(corrections, action)(chosen.all(), because())

    expected = {"exclude": "excluded", "restore": "active", "move": "moved"}[action]
    assert list(named("ada").readings.values_list("state", flat=True)) == [expected] * 6


def test_readings_are_moved_to_the_record_that_their_receiver_was_merged_into(clinic):
    ada, bob, kept = (measure(name, [120 + n]) for n, name in enumerate(("ada", "bob", "kept")))
    merge_patients(bob, kept, because())
    corrections.move_in_steps(ada.readings.all(), bob, because())
    assert kept.readings.active().count() == 3
    erase_patient(ada, by=because().by)
    with pytest.raises(ValidationError, match="has been erased"):
        corrections.move_in_steps(kept.readings.all(), ada, because())


def test_saving_a_patient_who_was_merged_meanwhile_does_not_enrol_them_again(clinic):
    ada, twin = measure("ada", [120]), measure("twin", [120])
    merge_patients(twin, ada, because())
    with pytest.raises(ValidationError, match="merged or erased"):
        save_patient(twin, now=NOW)
    assert Patient.objects.get() == ada


def test_an_exclusion_that_waits_for_a_merges_lock_finds_the_new_owner(
    threaded_clinic, monkeypatch
):
    monkeypatch.setattr(steps, "STEP_ROWS", 5000)
    ada, twin, why = measure("ada", [120]), measure("twin", [121] * 9, hour=9), because()
    has_lock, has_read_owners = threading.Event(), threading.Event()

    def lock_after_reading_owners(keys):
        has_read_owners.set()
        return lock_patients(keys)

    def a_merges_step():
        with transaction.atomic():
            lock_patients([ada.pk, twin.pk])
            has_lock.set()
            # On SQLite the exclusion cannot even begin before this commits.
            assert connection.vendor == "sqlite" or has_read_owners.wait(30)
            twin.readings.update(patient=ada)

    def exclude():
        assert has_lock.wait(30)
        return corrections.exclude(Reading.objects.filter(systolic=121), why)

    monkeypatch.setattr(locking, "lock_patients", lock_after_reading_owners)
    assert at_once(a_merges_step, exclude) == [None, {ada.pk}]
    assert Reading.objects.active().get().systolic == 120


def test_an_erasure_is_held_by_an_urgent_reading_that_reached_an_inbox_meanwhile(clinic, clock):
    job = bulk.send_to_background(create_erasure_job(measure("ada", [120]), by=because().by))
    clock.shift(1)
    gateway = client_for("hub", team="south", role=Role.GATEWAY)
    gateway.post("/api/v1/readings/", [URGENT | {"patient": "ada"}])
    bulk.run_pending_jobs()
    assert BulkJob.objects.get(pk=job.pk).status == "held"
    nurse = client_for("nurse", team="south")
    [waiting] = nurse.get("/api/v1/unmatched/").json()["results"]
    nurse.post(f"/api/v1/unmatched/{waiting['id']}/dismiss/")
    bulk.run_pending_jobs()
    assert not Patient.objects.exists()
