"""Keep today's format: `python -m tests.releases.dump`, once for each release that changes it."""

import gzip
import json
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

from tests.processes import Site
from tests.servers import Postgres
from tests.telehealth.cluster.conftest import NIGHT, load

FOLDER = Path(__file__).parent
EXPORTS = ("readings", "forecasts", "flags")
OBSERVATION = {
    "resourceType": "Observation",
    "id": "kept",
    "status": "final",
    "subject": {"reference": "Patient/synthetic-003"},
    "effectiveDateTime": f"{NIGHT}T05:00:00Z",
    "code": {"coding": [{"system": "http://loinc.org", "code": "8480-6"}]},
    "valueQuantity": {"value": 131.5, "code": "mm[Hg]"},
}


def fill(site):
    load(site, patients=5)
    site.run("import_readings", "/dev/stdin", stdin=json.dumps(OBSERVATION))
    site.run("add_steward", "steward", "--team", "north")
    # The nights that follow the upgrade must score this one's forecasts.
    site.run("nightly", "--as-of", NIGHT)
    return {what: site.export(what) for what in EXPORTS}


def dump(folder, server):
    target = FOLDER / version("telehealth")
    target.mkdir()
    embedded, served = Site(folder), Site(folder, server.new_database())
    exports = {"sqlite": fill(embedded), "postgresql": fill(served)}
    with closing(sqlite3.connect(embedded.home / "telehealth.sqlite3")) as database:
        (target / "sqlite.sql.gz").write_bytes(
            gzip.compress("\n".join(database.iterdump()).encode())
        )
    command = [server.programs / "pg_dump", "-Fc", "-f", target / "postgresql.dump"]
    subprocess.run([*command, served.env["DATABASE_URL"]], check=True)
    (target / "exports.json.gz").write_bytes(gzip.compress(json.dumps(exports).encode()))


if __name__ == "__main__":
    postgres = Postgres()
    try:
        with tempfile.TemporaryDirectory() as scratch:
            dump(Path(scratch), postgres)
    finally:
        postgres.stop()
