import gzip
import json
import sqlite3
import subprocess
from contextlib import closing
from datetime import timedelta

import pytest

from tests import environment
from tests.releases.dump import FOLDER, OBSERVATION
from tests.telehealth.cluster.conftest import NIGHT
from tests.telehealth.test_command import fetch

RELEASES = sorted(path.parent.name for path in FOLDER.glob("*/exports.json.gz"))


def restore(site, release):
    if server := environment.postgres:
        command = [server.programs / "pg_restore", "--no-owner", "-d", site.env["DATABASE_URL"]]
        subprocess.run([*command, release / "postgresql.dump"], check=True)
        return "postgresql"
    site.home.mkdir()
    with closing(sqlite3.connect(site.home / "telehealth.sqlite3")) as database:
        database.executescript(gzip.decompress((release / "sqlite.sql.gz").read_bytes()).decode())
    return "sqlite"


@pytest.mark.parametrize("release", RELEASES)
def test_a_released_database_opens_whole_and_goes_on(site, release):
    kind = restore(site, FOLDER / release)
    site.run("migrate")

    exports = json.loads(gzip.decompress((FOLDER / release / "exports.json.gz").read_bytes()))
    for what, expected in exports[kind].items():
        # Later versions may add columns.
        assert [{name: row[name] for name in expected[0]} for row in site.export(what)] == expected

    withdrawal = json.dumps(OBSERVATION | {"status": "entered-in-error"})
    site.run("import_readings", "/dev/stdin", stdin=withdrawal)
    assert "131.5" not in {row["systolic"] for row in site.export("readings")}

    token = site.run("add_clinician", "nurse", "--team", "north").stdout.strip()
    with site.serve() as url:
        assert "pep_ms" in fetch(f"{url}/api/v1/recordings/1/samples/", token)
        assert json.loads(fetch(f"{url}/api/v1/patients/synthetic-001/similar/", token))["results"]
    week = "".join(f"synthetic-001,{NIGHT + timedelta(day)},120\n" for day in range(1, 9))
    site.run("import_readings", "/dev/stdin", stdin=f"patient,measured_at,systolic\n{week}")
    assert (
        "1 systolic forecasts came due"
        in site.run("nightly", "--as-of", NIGHT + timedelta(8)).stdout
    )
