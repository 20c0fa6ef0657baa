"""Each fault strikes while a worker is in the middle of writing a chunk."""

import json
import os
import signal
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path

import psycopg
import pytest
import requests
from celery import Celery

from tests.servers import Receiver, wait_until
from tests.telehealth.cluster.conftest import NIGHT, outcome

TRAPPED_PATIENT = 6


class Trap:
    """Holds whoever writes that patient's forecasts, until it is opened."""

    def __init__(self, database):
        self._database = database
        database.execute(
            "CREATE FUNCTION trap() RETURNS trigger LANGUAGE plpgsql AS "
            "$$ BEGIN PERFORM pg_advisory_xact_lock_shared(1); RETURN NEW; END $$;"
            "CREATE TRIGGER trap BEFORE INSERT ON forecasting_forecast FOR EACH ROW "
            f"WHEN (NEW.patient_id = {TRAPPED_PATIENT}) EXECUTE FUNCTION trap();"
            "SELECT pg_advisory_lock(1)"
        )

    def wait(self):
        """The database process of the worker that is caught."""
        query = "SELECT pid FROM pg_stat_activity WHERE wait_event = 'advisory'"
        return wait_until(lambda: self._database.execute(query).fetchone())[0]

    def drop_connection(self):
        self._database.execute("SELECT pg_terminate_backend(%s, 5000)", [self.wait()])

    def open(self):
        self._database.execute("SELECT pg_advisory_unlock(1)")


class Night:
    """A night with one worker process, which is caught in the trap."""

    def __init__(self, site, trap, stack):
        self.site, self.trap, self._stack = site, trap, stack
        self.worker = self.start("worker", "--processes", "1")
        self.command = self.start("nightly", "--as-of", NIGHT)
        trap.wait()

    def start(self, *arguments):
        return self._stack.enter_context(self.site.start(*arguments))

    def signal_child(self, number):
        tasks = Path(f"/proc/{self.worker.pid}/task").glob("*/children")
        (child,) = (pid for task in tasks for pid in task.read_text().split())
        os.kill(int(child), number)

    def finish(self, status=0):
        out, err = self.command.communicate(timeout=180)
        assert self.command.returncode == status, out + err
        return outcome(self.site.env["DATABASE_URL"])


@pytest.fixture
def night(cluster, database):
    cluster.env["TELEHEALTH_LEASE_SECONDS"] = "4"
    with ExitStack() as stack:
        yield Night(cluster, Trap(database), stack)


@pytest.fixture
def night_with_long_leases(cluster, database):
    """If it waited for a lease, it would outlast the test."""
    cluster.env["TELEHEALTH_LEASE_SECONDS"] = "3000"
    with ExitStack() as stack:
        yield Night(cluster, Trap(database), stack)


def wait_to_hear(process, words):
    next(line for line in process.stderr if words in line)


def test_a_worker_that_is_killed(night, prepared):
    os.killpg(night.worker.pid, signal.SIGKILL)
    night.trap.open()
    night.start("worker", "--processes", "1")
    assert night.finish() == prepared.undisturbed


def test_a_worker_that_freezes_and_wakes_when_another_has_taken_over(night, prepared):
    os.killpg(night.worker.pid, signal.SIGSTOP)
    night.trap.open()
    night.start("worker", "--processes", "1")
    night.finish()

    os.killpg(night.worker.pid, signal.SIGCONT)
    night.worker.terminate()
    night.worker.communicate(timeout=120)
    assert outcome(night.site.env["DATABASE_URL"]) == prepared.undisturbed


def test_every_chunk_delivered_twice(night, prepared, database, redis):
    night.start("worker", "--processes", "1")
    # Within the lease, the second delivery would simply be dropped.
    lapsed = "SELECT 1 FROM forecasting_chunk WHERE lease_until < now()"
    wait_until(lambda: database.execute(lapsed).fetchone())
    with Celery(broker=redis.url, set_as_current=False) as sender:
        for arguments in database.execute("SELECT id, run_id FROM forecasting_chunk").fetchall():
            sender.send_task("do_chunk", arguments, queue="night")
    # The second worker is now doing the trapped chunk beside the first.
    wait_until(
        lambda: database.execute(
            "SELECT 1 FROM pg_stat_activity WHERE wait_event = 'transactionid'"
        ).fetchone()
    )
    night.trap.open()
    assert night.finish() == prepared.undisturbed


def test_a_redis_that_is_lost_with_all_its_messages(night, prepared, redis):
    redis.kill()
    night.trap.open()
    wait_to_hear(night.command, "broker is away")
    redis.start()
    assert night.finish() == prepared.undisturbed


def test_a_database_that_drops_a_worker_and_turns_it_away_for_a_while(
    night_with_long_leases, prepared, database
):
    night, allow = (
        night_with_long_leases,
        f"ALTER DATABASE {database.info.dbname} ALLOW_CONNECTIONS",
    )
    with psycopg.connect(prepared.server.url(), autocommit=True) as server:
        server.execute(f"{allow} false")
        night.trap.drop_connection()
        wait_to_hear(night.worker, "database is away")
        night.trap.open()
        server.execute(f"{allow} true")
    assert night.finish() == prepared.undisturbed


def test_a_restart_of_postgresql_that_takes_the_worker_with_it(night_with_long_leases, prepared):
    night = night_with_long_leases
    os.killpg(night.worker.pid, signal.SIGKILL)
    with prepared.server.stopped():
        wait_to_hear(night.command, "database is away")
    night.start("worker", "--processes", "1")
    assert night.finish() == prepared.undisturbed


def test_during_a_restart_requests_are_told_to_retry_and_a_night_without_workers_waits(
    cluster, database, prepared
):
    cluster.env["CELERY_BROKER_URL"] = ""
    trap, web = Trap(database), requests.Session()
    web.trust_env = False
    with cluster.serve() as url, cluster.start("nightly", "--as-of", NIGHT) as nightly:
        token = {"Authorization": f"Bearer {'0' * 64}"}
        browser = {"Accept": "text/html", "Cookie": f"sessionid={'0' * 32}"}
        trap.wait()
        with prepared.server.stopped():
            wait_to_hear(nightly, "database is away")
            answers = [
                web.post(f"{url}/api/v1/patients/ada/readings/", json=[], headers=token),
                web.get(f"{url}/readyz"),
                web.get(f"{url}/admin/", headers=browser),
            ]
            assert web.get(f"{url}/healthz").status_code == 200
        assert web.get(f"{url}/api/v1/worklist/", headers=token).status_code == 401
        assert nightly.wait(180) == 0

    assert {(each.status_code, each.headers["Retry-After"]) for each in answers} == {(503, "5")}
    assert answers[0].json()["status"] == 503
    assert "<h1>" in answers[2].text
    assert outcome(cluster.env["DATABASE_URL"]) == prepared.undisturbed


def test_connections_are_kept_and_those_that_the_database_has_ended_fail_no_request(
    cluster, database
):
    web = requests.Session()
    web.trust_env = False
    web.headers["Authorization"] = f"Bearer {'0' * 64}"
    end_the_others = """
        SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity
        WHERE datname = current_database() AND pid <> pg_backend_pid()
    """
    with cluster.serve() as url:
        for _ in range(2):
            assert {web.get(f"{url}/api/v1/worklist/").status_code for _ in range(10)} == {401}
            assert database.execute(end_the_others).fetchone()[0] > 0


def test_a_chunk_that_always_kills_its_worker_ends_as_partial_and_can_be_retried(night, prepared):
    for _ in range(3):
        night.trap.wait()
        night.signal_child(signal.SIGKILL)
        night.trap.drop_connection()

    forecasts, flags, _, _, ((status, _),) = night.finish(status=3)

    assert status == "partial"
    assert forecasts == [row for row in prepared.undisturbed[0] if not 5 <= row[0] <= 8]
    assert "severe_high" in {kind for patient, kind, *_ in flags if 5 <= patient <= 8}
    night.trap.open()
    night.command = night.start("nightly", "--as-of", NIGHT)
    assert night.finish()[:4] == prepared.undisturbed[:4]


def test_a_webhook_does_not_wait_for_a_night_that_is_stuck(night):
    receiver = Receiver()
    night.site.env |= {"TELEHEALTH_WEBHOOK_URL": receiver.url, "TELEHEALTH_WEBHOOK_SECRET": "s"}
    receiver.status = 503
    reading = f"patient,measured_at,systolic\nsynthetic-001,{datetime.now(UTC):%F %R},210\n"
    night.site.run("import_readings", "/dev/stdin", stdin=reading)
    receiver.status = 200
    night.trap._database.execute("UPDATE patients_notification SET next_attempt_at = now()")

    night.start("worker", "--queue", "urgent", "--processes", "1")
    night.start("beat")

    wait_until(lambda: len(receiver.received) == 2)
    assert json.loads(receiver.received[1][1])["kind"] == "severe_high"
    assert night.command.poll() is None
    receiver.stop()
