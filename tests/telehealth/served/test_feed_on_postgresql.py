"""Following `changes/` through the real server, while writers commit out of order."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import psycopg
import pytest
import requests

from tests.processes import Site
from tests.servers import Postgres, wait_until

WRITERS, POSTS = 4, 15
START = datetime(2025, 1, 2, tzinfo=UTC)
# Holds each transaction open after it has added its change: that of "slow" until it is let go,
# and the others for up to 150 ms, by a pattern in their keys.
DELAY = """
CREATE FUNCTION delay() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    IF (SELECT identifier FROM patients_patient WHERE id = NEW.patient_id) = 'slow'
    THEN PERFORM pg_advisory_xact_lock(1);
    ELSE PERFORM pg_sleep(NEW.id * 7 % 4 * 0.05);
    END IF;
    RETURN NULL;
END $$;
CREATE TRIGGER delay AFTER INSERT ON patients_change FOR EACH ROW EXECUTE FUNCTION delay()
"""


class Clinic:
    def __init__(self, url, token, database):
        self.url, self.token, self.database = url, token, database

    def call(self, method, path, **more):
        with requests.Session() as session:
            session.trust_env = False
            session.headers["Authorization"] = f"Bearer {self.token}"
            response = session.request(method, f"{self.url}/api/v1/{path}", timeout=60, **more)
        assert response.ok, response.text
        return response.json()

    def send(self, patient, day):
        reading = {"measured_at": (START + timedelta(day)).isoformat(), "pulse": 60}
        self.call("post", f"patients/{patient}/readings/", json=[reading])

    def poll(self, cursor):
        page = self.call("get", "changes/", params={"after": cursor, "limit": 5})
        return page["cursor"], [(each["patient"], each["since"]) for each in page["results"]]


@pytest.fixture(scope="module")
def clinic(tmp_path_factory):
    server = Postgres()
    try:
        site = Site(tmp_path_factory.mktemp("feed"), server.new_database())
        site.run("migrate")
        token = site.run("add_clinician", "nurse", "--team", "north").stdout.strip()
        with (
            site.serve(TELEHEALTH_REQUESTS_PER_MINUTE="100000") as url,
            psycopg.connect(site.env["DATABASE_URL"], autocommit=True) as database,
        ):
            clinic = Clinic(url, token, database)
            for name in ["slow", *range(WRITERS)]:
                clinic.call("post", "patients/", json={"identifier": str(name), "team": "north"})
            database.execute(DELAY)
            yield clinic
    finally:
        server.stop()


def test_a_change_that_was_overtaken_comes_after_the_one_that_overtook_it(clinic):
    cursor, _ = clinic.poll("latest")
    waiting = "SELECT 1 FROM pg_locks WHERE locktype = 'advisory' AND NOT granted"
    with ThreadPoolExecutor() as pool:
        with clinic.database.transaction():
            clinic.database.execute("SELECT pg_advisory_xact_lock(1)")
            slow = pool.submit(clinic.send, "slow", 100)
            wait_until(lambda: clinic.database.execute(waiting).fetchone())
            clinic.send(0, 100)
            cursor, first = clinic.poll(cursor)
        slow.result()
    _, second = clinic.poll(cursor)
    assert [patient for patient, _ in first + second] == ["0", "slow"]


def test_pollers_see_every_change_of_several_writers_once(clinic):
    start, _ = clinic.poll("latest")

    def write(patient):
        for day in range(POSTS):
            clinic.send(patient, day)

    def follow(writers):
        cursor, seen = start, []
        while True:
            has_ended = all(each.done() for each in writers)
            cursor, changes = clinic.poll(cursor)
            seen += changes
            if has_ended and not changes:
                return seen

    with ThreadPoolExecutor(WRITERS + 2) as pool:
        writers = [pool.submit(write, patient) for patient in range(WRITERS)]
        one, other = pool.map(follow, [writers, writers])

    assert [each.result() for each in writers] == [None] * WRITERS
    assert one == other
    assert Counter(one) == {
        (str(patient), f"{START + timedelta(day):%FT%TZ}"): 1
        for patient in range(WRITERS)
        for day in range(POSTS)
    }
