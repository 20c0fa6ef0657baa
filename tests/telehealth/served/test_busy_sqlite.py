"""The real server on SQLite, while another connection holds the write lock."""

import json
import shutil
import sqlite3
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta

import pytest

from patients.formats.rows import Row
from patients.measures import Values
from tests.client import Client
from tests.processes import Site
from tests.servers import wait_until

READS = (
    *("/api/v1/worklist/", "/api/v1/flags/", "/api/v1/patients/ada-lovelace/readings/"),
    *("/review/", "/review/patients/ada-lovelace/", "/admin/patients/reading/"),
)
LOGGED = "SELECT route, patient_number, team_id FROM patients_accessrecord WHERE action = 'read'"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("original"))
    site.load([Row(1, "ada-lovelace", datetime.now(UTC) - timedelta(hours=1), Values(200, 100))])
    password = site.run("add_steward", "sue", "--team", "north").stdout.strip()
    token = site.run("add_clinician", "sue", "--team", "north").stdout.strip()
    return site, password, token


@pytest.fixture
def site(original, tmp_path):
    copy = Site(tmp_path)
    shutil.copytree(original[0].home, copy.home)
    return copy


@pytest.fixture
def serving(site, original):
    """Leaving it kills the server."""

    @contextmanager
    def serve():
        with site.serve() as url:
            client = Client(url, original[2])
            client.log_in("sue", original[1])
            yield client

    return serve


@pytest.fixture
def database(site):
    with closing(
        sqlite3.connect(site.home / "telehealth.sqlite3", 60, isolation_level=None)
    ) as own:
        yield own


def test_reads_answer_and_are_logged_once_though_the_server_is_killed(site, serving, database):
    backlog, saved = site.home / "telehealth.sqlite3-backlog", site.folder / "saved"
    database.execute("UPDATE patients_flag SET unanswered_since = '2020-01-01 00:00:00'")
    with serving() as client:
        ends = database.execute("SELECT expire_date FROM django_session").fetchone()
        database.execute("BEGIN IMMEDIATE")
        for path in ("/healthz", "/readyz", "/api/v1/changes/", *READS):
            assert client.call(path)[0] == 200, path
    database.execute("ROLLBACK")
    assert not database.execute(LOGGED).fetchall()
    shutil.copytree(backlog, saved)

    with closing(sqlite3.connect(site.run("backup").stdout.strip())) as backup:
        logged = backup.execute(LOGGED).fetchall()
    assert len(logged) == len(set(logged)) == len(READS)
    assert {each[1:] for each in logged} == {(1, 1)}
    assert database.execute("SELECT revision FROM patients_sighting").fetchall() == [(1,)]
    assert database.execute("SELECT expire_date FROM django_session").fetchone() > ends

    # As if that command had been killed between its commit and removing the files.
    shutil.copytree(saved, backlog, dirs_exist_ok=True)
    dumped = json.loads(site.run("dumpdata", "patients.accessrecord").stdout)
    assert sum(each["fields"]["action"] == "read" for each in dumped) == len(READS)
    assert not list(backlog.iterdir())


def test_the_server_catches_up_and_an_erasure_leaves_no_trace(site, serving, database):
    def holding_her():
        files = (each for each in site.home.rglob("*") if each.is_file())
        return [each.name for each in files if b"lovelace" in each.read_bytes()]

    with serving() as client:
        database.execute("UPDATE patients_patient SET name = 'a lovelace'")
        database.execute("BEGIN IMMEDIATE")
        assert client.call("/api/v1/flags/")[0] == 200
        database.execute("ROLLBACK")
        assert len(wait_until(lambda: database.execute(LOGGED).fetchall())) == 1
        database.close()

        assert holding_her()
        client.submit(
            "/admin/patients/patient/1/delete/", {"answered": "yes", "identifier": "ada-lovelace"}
        )
        assert not holding_her()
