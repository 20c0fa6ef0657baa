"""What the pages in docs/operator/ tell an operator to do."""

import shutil
import subprocess

import psycopg

from tests.processes import Site
from tests.telehealth.cluster.conftest import NIGHT, load, outcome

EXPORTS = ("readings", "forecasts", "flags")


def test_back_up_and_restore_postgresql(prepared, tmp_path):
    programs, restored = prepared.server.programs, prepared.server.new_database()
    with psycopg.connect(prepared.after_the_night) as database:
        database.execute("CREATE ROLE keeper LOGIN PASSWORD 'p@ss/word' IN ROLE pg_read_all_data")
    url = prepared.after_the_night.replace("test@", "keeper:p%40ss%2Fword@")
    backup = Site(tmp_path, url).run("backup").stdout.strip()
    assert "no site" in Site(tmp_path, restored).run("backup", status=1).stderr
    subprocess.run([programs / "pg_restore", "--no-owner", "-d", restored, backup], check=True)
    assert outcome(restored) == prepared.undisturbed


def test_back_up_sqlite_and_move_it_to_postgresql(prepared, tmp_path):
    embedded = Site(tmp_path)
    load(embedded)
    embedded.run("nightly", "--as-of", NIGHT)
    embedded.run("add_steward", "steward", "--team", "north")
    exported = [embedded.export(what) for what in EXPORTS]
    embedded.run("backup", "backup.sqlite3")
    shutil.rmtree(embedded.home)
    embedded.home.mkdir()
    shutil.copy(tmp_path / "backup.sqlite3", embedded.home / "telehealth.sqlite3")

    left_out = ["-e", "contenttypes", "-e", "auth.permission", "-e", "sessions"]
    embedded.run("dumpdata", "--format", "jsonl", "--natural-foreign", *left_out, "-o", "all.jsonl")
    moved = Site(tmp_path, prepared.server.new_database())
    moved.run("migrate")
    moved.run("loaddata", "all.jsonl")

    assert [moved.export(what) for what in EXPORTS] == exported
    assert outcome(moved.env["DATABASE_URL"]) == prepared.undisturbed
    assert (
        "1 new"
        in moved.run(
            "import_readings",
            "/dev/stdin",
            "--team",
            "north",
            stdin="patient,measured_at,pulse\nx,2025-01-01,60\n",
        ).stdout
    )
