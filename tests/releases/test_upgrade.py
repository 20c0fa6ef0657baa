import gzip
import json
import sqlite3
import subprocess
from contextlib import closing
from datetime import timedelta

import pytest

from tests import environment
from tests.releases.dump import EXPORTS, FOLDER, INSIDE_FORECASTS, OBSERVATION, UNEXPORTED, shell
from tests.telehealth.cluster.conftest import NIGHT
from tests.telehealth.test_command import fetch

RELEASES = sorted(path.parent.name for path in FOLDER.glob("*/exports.json.gz"))
VERSIONS = """
from patients.models import ReadingVersion
for each in ReadingVersion.objects.all():
    print(each.name, each.rank, each.digest)
"""


def restore(site, release):
    if server := environment.postgres:
        command = [server.programs / "pg_restore", "--no-owner", "-d", site.env["DATABASE_URL"]]
        subprocess.run([*command, release / "postgresql.dump"], check=True)
        return "postgresql"
    site.home.mkdir()
    with closing(sqlite3.connect(site.home / "telehealth.sqlite3")) as database:
        database.executescript(gzip.decompress((release / "sqlite.sql.gz").read_bytes()).decode())
    return "sqlite"


def timeless(rows, columns):
    """A live flag's sentence ends with its evidence's age on the day of the export."""
    return [[row[name].split(" The newest evidence")[0] for name in columns] for row in rows]


@pytest.mark.parametrize("release", RELEASES)
def test_a_released_database_opens_whole_and_goes_on(site, release):
    kind = restore(site, FOLDER / release)
    site.run("migrate")

    exports = json.loads(gzip.decompress((FOLDER / release / "exports.json.gz").read_bytes()))
    for what in EXPORTS:
        # Later versions may add columns.
        columns = exports[kind][what][0]
        assert timeless(site.export(what), columns) == timeless(exports[kind][what], columns)
    if inside := exports[kind].get("inside_forecasts"):
        assert json.loads(shell(site, INSIDE_FORECASTS)) == inside
    if unexported := exports[kind].get("unexported"):
        assert all(unexported.values())
        assert json.loads(shell(site, UNEXPORTED)) == unexported

    # A changed digest would make a second version of what is sent again.
    again = site.run("import_readings", "/dev/stdin", stdin=json.dumps(OBSERVATION))
    # The first release's dump has no Observation.
    assert ("1 new" if release == "0.1.0" else "0 new, 1 already known") in again.stdout
    versions = shell(site, VERSIONS)
    assert versions == "Observation/kept final 4160648ae6bf171f9ec3cfb4593b6895\n"
    readings = exports[kind]["readings"]
    table = "\n".join(",".join(row) for row in [readings[0], *map(dict.values, readings)])
    again = site.run("import_readings", "/dev/stdin", stdin=table)
    assert f"0 new, {len(readings)} already known" in again.stdout

    withdrawal = json.dumps(OBSERVATION | {"status": "entered-in-error"})
    site.run("import_readings", "/dev/stdin", stdin=withdrawal)
    assert "131.5" not in {row["systolic"] for row in site.export("readings")}

    token = site.run("add_clinician", "nurse", "--team", "north").stdout.strip()
    with site.serve() as url:
        changes = json.loads(fetch(f"{url}/api/v1/changes/?limit=1000", token))["results"]
        assert {"patient", "readings", "flag", "recording"} <= {each["type"] for each in changes}
        assert "pep_ms" in fetch(f"{url}/api/v1/recordings/1/samples/", token)
        # Before 0.3.0 nothing says how alike they are, so they are all shown.
        query = "?all=true" * (release >= "0.3.0")
        similar = fetch(f"{url}/api/v1/patients/synthetic-001/similar/{query}", token)
        assert json.loads(similar)["results"]
    week = "".join(f"synthetic-001,{NIGHT + timedelta(day)},120\n" for day in range(1, 9))
    site.run("import_readings", "/dev/stdin", stdin=f"patient,measured_at,systolic\n{week}")
    assert (
        "1 systolic forecasts came due"
        in site.run("nightly", "--as-of", NIGHT + timedelta(8)).stdout
    )
    site.run("jobs", "--resume")
    assert "dizzy" not in {row["note"] for row in site.export("readings")}
