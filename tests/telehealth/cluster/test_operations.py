"""What docs/operating.md tells an operator to do."""

import json
import re
import shutil
import sqlite3
import subprocess
import urllib.request
from contextlib import ExitStack, closing

import yaml

from tests import ROOT
from tests.processes import Site
from tests.servers import free_port, is_listening, wait_until
from tests.telehealth.cluster.conftest import NIGHT, load, outcome
from tests.telehealth.test_health import PRODUCTION

DOCKER = ROOT / "docker"
EXPORTS = ("readings", "forecasts", "flags")


def test_the_compose_files_commands_run_a_night_once_with_two_beats(cluster, database, prepared):
    services = yaml.safe_load((DOCKER / "compose.yaml").read_text())["services"]
    commands = {name: each["command"] for name, each in services.items() if "build" in each}
    port = free_port()
    commands["web"][-1] = f"127.0.0.1:{port}"
    commands["worker"] += ["--processes", "2"]
    cluster.env |= PRODUCTION
    cluster.run(*commands.pop("migrate"))

    with ExitStack() as stack:
        for name in ("web", "worker", "urgent"):
            stack.enter_context(cluster.start(*commands.pop(name)))
        cluster.run("nightly", "--as-of", NIGHT)
        assert outcome(cluster.env["DATABASE_URL"]) == prepared.undisturbed

        for command in [commands.pop("beat")] * 2:
            stack.enter_context(cluster.start(*command))
        scheduled = "SELECT starts FROM forecasting_run WHERE status = 'complete' AND as_of > %s"
        assert wait_until(lambda: database.execute(scheduled, [NIGHT]).fetchall()) == [(1,)]

        wait_until(lambda: is_listening(port))
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        assert json.load(direct.open(f"http://127.0.0.1:{port}/readyz"))["broker"] == "up"
    assert commands == {}


def test_the_image_runs_as_nobody_special_and_copies_every_package():
    assert re.search(r"^USER [1-9]\d*$", (DOCKER / "Dockerfile").read_text(), re.MULTILINE)
    packages = re.search(r"packages = (\[.*\])", (DOCKER.parent / "pyproject.toml").read_text())[1]
    allowed = (DOCKER / "Dockerfile.dockerignore").read_text().split()
    assert {f"!{name}" for name in json.loads(packages)} <= set(allowed)


def test_back_up_and_restore_postgresql(prepared, tmp_path):
    programs, restored = prepared.server.programs, prepared.server.new_database()
    backup = tmp_path / "backup.dump"
    subprocess.run(
        [programs / "pg_dump", "-Fc", "-f", backup, prepared.after_the_night], check=True
    )
    subprocess.run([programs / "pg_restore", "--no-owner", "-d", restored, backup], check=True)
    assert outcome(restored) == prepared.undisturbed


def test_back_up_sqlite_and_move_it_to_postgresql(prepared, tmp_path):
    embedded = Site(tmp_path)
    load(embedded)
    embedded.run("nightly", "--as-of", NIGHT)
    embedded.run("add_steward", "steward", "--team", "north")
    exported = [embedded.export(what) for what in EXPORTS]
    with closing(sqlite3.connect(embedded.home / "telehealth.sqlite3")) as live:
        live.execute("VACUUM INTO ?", [str(tmp_path / "backup.sqlite3")])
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
