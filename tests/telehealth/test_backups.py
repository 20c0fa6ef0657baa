"""On whichever database the suite uses."""

import math
import os
import signal
import sqlite3
import stat
import subprocess
from collections import Counter
from contextlib import closing
from datetime import timedelta
from pathlib import Path

import psycopg
import pytest
from django.db import connection

from telehealth import backups
from tests import environment
from tests.clinic import at_once, command, measure
from tests.patients.ingest.test_gateways import gauges

COUNT = "SELECT count(*) FROM patients_reading"


@pytest.fixture
def home(threaded_clinic, settings, tmp_path):
    measure("ada", [120, 121, 122])
    settings.HOME = tmp_path
    return tmp_path


def readings_restored_from(path):
    if connection.vendor == "sqlite":
        with closing(sqlite3.connect(path)) as copy:
            return copy.execute(COUNT).fetchone()[0]
    empty = environment.postgres.new_database()
    restore = environment.postgres.programs / "pg_restore"
    subprocess.run([restore, "--no-owner", "--single-transaction", "-d", empty, path], check=True)
    with psycopg.connect(empty) as copy:
        return copy.execute(COUNT).fetchone()[0]


def test_a_backup_is_private_and_restores(home):
    status, out, said = command("backup")
    path = Path(out.strip())

    assert (status, "1 patients and 3 readings" in said) == (0, True)
    assert list((home / "backups").iterdir()) == [path]
    assert [stat.S_IMODE(each.stat().st_mode) for each in (path, path.parent)] == [0o600, 0o700]
    assert readings_restored_from(path) == 3


def test_what_is_stored_meanwhile_neither_waits_nor_fails_the_verification(home, monkeypatch):
    def count_and_store(*arguments, count=backups._count_rows):
        counted = count(*arguments)
        at_once(lambda: measure("bob", [130]))
        return counted

    monkeypatch.setattr(backups, "_count_rows", count_and_store)
    assert command("backup", home / "copy")[0] == 0
    assert readings_restored_from(home / "copy") == 3


def test_a_copy_that_lacks_rows_is_not_kept(home, monkeypatch):
    extra = iter([Counter(patients_reading=1), Counter()])
    count = backups._count_rows
    monkeypatch.setattr(backups, "_count_rows", lambda *given: count(*given) + next(extra))
    status, _, said = command("backup", home)
    assert (status, "patients_reading" in said, list(home.iterdir())) == (1, True, [])


def test_it_replaces_nothing_and_names_a_place_that_cannot_be_written(home):
    (home / "precious").write_text("kept")
    assert "replaces nothing" in command("backup", home / "precious")[2]
    assert (home / "precious").read_text() == "kept"
    assert "Cannot write" in command("backup", home / "missing/copy")[2]


def test_a_backup_that_is_told_to_stop_leaves_no_partial_copy(home, monkeypatch):
    monkeypatch.setattr(backups, "_count_rows", lambda *_: os.kill(os.getpid(), signal.SIGTERM))
    with pytest.raises(KeyboardInterrupt):
        command("backup", home)
    assert list(home.iterdir()) == []


def test_what_a_killed_backup_left_is_removed_and_a_running_ones_draft_is_not(home):
    (home / ".unfinished-killed").mkdir()
    (home / ".unfinished-killed/draft").write_text("half of the patients")
    with backups._new_draft(home) as running:
        assert command("backup", home / "copy")[0] == 0
        assert set(home.iterdir()) == {home / "copy", running.parent}


def test_the_metrics_tell_the_age_of_the_last_backup(home, client, settings, clock):
    assert gauges(client, settings)["last_backup_age_seconds"] == math.inf
    command("backup")
    clock.shift(timedelta(hours=1))
    command("backup", home / "missing/copy")
    assert gauges(client, settings)["last_backup_age_seconds"] == 3600
