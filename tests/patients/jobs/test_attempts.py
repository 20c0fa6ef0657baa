"""Who may claim a job, and what each way of ending an attempt leaves in its row."""

from datetime import timedelta

import pytest
from django.core.exceptions import ValidationError

from patients.jobs import bulk
from patients.jobs.bulk import HeldError, Kind, MustWaitError
from patients.jobs.leases import MAX_ATTEMPTS, ProcessKilledError
from patients.jobs.runner import LEASES
from patients.models import BulkJob
from tests.clinic import NOW

pytestmark = pytest.mark.usefixtures("clinic")


def new_job(kind=Kind.IMPORT, **fields):
    runner = bulk.create_job(kind, now=NOW, state={})
    BulkJob.objects.filter(pk=runner.job.pk).update(**fields)
    runner.job.refresh_from_db()
    return runner


def state_of(runner):
    job = BulkJob.objects.get(pk=runner.job.pk)
    return job.status, job.attempts, bool(job.finished_at)


@pytest.fixture
def done(monkeypatch):
    """Gives every job nothing to do but finish, and lists the jobs that did."""
    keys = []

    def work(runner):
        with runner.last_step():
            keys.append(runner.job.pk)

    monkeypatch.setattr(bulk, "import_string", lambda path: work)
    return keys


@pytest.mark.parametrize(
    ("kind", "attempts", "error", "expected"),
    [
        (Kind.IMPORT, 2, MustWaitError(), ("waiting", 0, False)),
        (Kind.IMPORT, 2, HeldError("Held."), ("held", 0, False)),
        (Kind.MERGE, 1, ValidationError("Refused."), ("failed", 1, True)),
        (Kind.IMPORT, 2, OSError(), ("waiting", 2, False)),
        (Kind.IMPORT, 3, OSError(), ("failed", 3, True)),
        (Kind.IMPORT, 1, KeyboardInterrupt(), ("failed", 1, True)),
        # Half a merge must stay open to whoever will finish it.
        (Kind.MERGE, 3, OSError(), ("failed", 3, False)),
        (Kind.MERGE, 1, KeyboardInterrupt(), ("waiting", 1, False)),
    ],
)
def test_what_an_error_means_for_its_job(kind, attempts, error, expected):
    runner = new_job(kind, attempts=attempts)
    runner.give_back(error)
    assert state_of(runner) == expected


def test_each_claim_counts_until_no_attempt_is_left():
    runner, row = new_job(), BulkJob.objects.all()
    assert LEASES.claim(row.none(), until=NOW) is False
    for attempts in range(2, MAX_ATTEMPTS + 1):
        assert LEASES.claim(row, until=NOW)
        assert state_of(runner) == ("running", attempts, False)
    with pytest.raises(ProcessKilledError):
        LEASES.claim(row, until=NOW)


def test_a_job_in_the_background_has_all_its_attempts_left():
    runner = new_job()
    assert state_of(runner) == ("running", 1, False)
    bulk.send_to_background(runner)
    assert state_of(runner) == ("waiting", 0, False)


def test_a_held_lease_is_taken_only_by_force(done):
    runner = new_job()
    assert not bulk.try_to_run(runner.job.pk)
    assert bulk.try_to_run(runner.job.pk, by_force=True)
    assert state_of(runner) == ("done", 0, True)


def test_a_job_that_ends_starts_those_that_waited_for_it(done):
    first, second, third = (new_job(kind) for kind in (Kind.IMPORT, Kind.UNDO, Kind.MERGE))
    for runner in (first, second, third):
        bulk.send_to_background(runner)
    bulk.run_with_waiting_jobs(first.job.pk)
    assert done == [first.job.pk, second.job.pk, third.job.pk]


def test_a_job_that_died_for_the_last_time_holds_up_no_other(done):
    dead, waiting = new_job(attempts=MAX_ATTEMPTS, lease_until=NOW), new_job(Kind.UNDO)
    bulk.send_to_background(waiting)
    bulk.run_with_waiting_jobs(dead.job.pk)
    assert done == [waiting.job.pk]


def test_a_tick_sends_on_only_the_jobs_that_nobody_holds(monkeypatch):
    sent = []
    monkeypatch.setattr(bulk, "senders", [sent.append])
    abandoned = new_job(lease_until=NOW)
    new_job()
    new_job(lease_until=NOW, status="failed")
    bulk.dispatch_pending_jobs()
    assert sent == [abandoned.job.pk]


def test_a_jobs_time_runs_on_from_when_it_was_asked_for(clock):
    runner = bulk.create_job(Kind.IMPORT, now=NOW - timedelta(9), state={})
    clock.shift(timedelta(2))
    assert runner.now == NOW - timedelta(7)


@pytest.mark.parametrize(("options", "rows_done"), [({}, 0), ({"counts": True}, 2)])
def test_deleted_rows_are_progress_only_if_they_count(options, rows_done):
    runner = new_job()
    for _ in range(2):
        runner.job.parts.create(content=b"")
    runner.delete(runner.job.parts.all(), **options)
    assert (runner.job.parts.count(), BulkJob.objects.get().rows_done) == (0, rows_done)
