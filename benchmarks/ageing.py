"""Measure the tables that are never pruned, and scale them to a large programme's three years.

A gateway posts synthetic readings through the real routes, each with an external id. A record
system follows `changes/` and fetches what it names. Each table's growth, with its indexes, is
divided by the number of readings.
"""

import json
import subprocess
import sys
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path
from uuid import UUID

import numpy as np

from benchmarks.harness import ROOT
from tests.processes import Site
from tests.servers import Postgres

PATIENTS, POSTS = 100, 44
# The first posts also pay for each table's first pages, so they are not counted.
WARM_UP_POSTS = 4
# 100,000 patients, twice a day, for three years.
READINGS_IN_ALL = 100_000 * 2 * 3 * 365
TABLES = {
    "readings": "patients_reading",
    "versions": "patients_readingversion",
    "access log": "patients_accessrecord",
}


def ageing() -> None:
    print(f"What grows for ever: bytes a reading, and GB for {READINGS_IN_ALL:,} readings")
    postgres = Postgres()
    try:
        for name, url in (("SQLite", None), ("PostgreSQL", postgres.new_database())):
            with tempfile.TemporaryDirectory() as folder:
                site = Site(Path(folder), url)
                site.migrate()
                command = [sys.executable, "-m", "benchmarks.ageing"]
                env = site.env | {"TELEHEALTH_REQUESTS_PER_MINUTE": "1000000"}
                _show(name, json.loads(subprocess.check_output(command, env=env, cwd=ROOT)))
    finally:
        postgres.stop()


def _show(database: str, measured: dict[str, dict[str, float]]) -> None:
    sizes = measured["bytes"] | {"in all": sum(measured["bytes"].values())}
    for table, size in sizes.items():
        print(f"  {database:<11}{table:<13}{size:6.0f} B {size * READINGS_IN_ALL / 1e9:6.0f} GB")
    for route, rows in measured["log"].items():
        print(f"  {database:<11}{rows:.2f} rows of the log a reading: {route}")


def _simulate() -> dict[str, dict[str, float]]:
    """Run the programme in this process. Return the bytes and the log's rows for each reading."""
    import django

    django.setup()
    from django.db.models import Count, Max
    from rest_framework.test import APIClient

    from patients.models import AccessRecord
    from patients.security.api_tokens import issue_token
    from patients.security.roles import Role, add_user

    def client_of(name: str, role: Role) -> APIClient:
        token = issue_token(add_user(name, role, team="north")).secret
        return APIClient(HTTP_AUTHORIZATION=f"Bearer {token}", HTTP_HOST="localhost")

    gateway, follower = client_of("gateway", Role.GATEWAY), client_of("records", Role.CLINICIAN)
    identifiers = [f"{1_000_000 + number}" for number in range(PATIENTS)]
    for identifier in identifiers:
        follower.post("/api/v1/patients/", {"identifier": identifier, "team": "north"}, "json")

    random, cursor = np.random.default_rng(0), "0"
    start = datetime.now(UTC).replace(microsecond=0) - timedelta(hours=12 * POSTS)
    for post in range(POSTS):
        if post == WARM_UP_POSTS:
            before = _table_bytes()
            last_logged = AccessRecord.objects.aggregate(key=Max("pk"))["key"]
        rows = [
            {
                "patient": identifier,
                "external_id": str(UUID(bytes=random.bytes(16))),
                "measured_at": (start + timedelta(hours=12 * post)).isoformat(),
                "systolic": int(random.integers(110, 135)),
                "diastolic": int(random.integers(65, 85)),
                "pulse": int(random.integers(60, 85)),
            }
            for identifier in identifiers
        ]
        assert gateway.post("/api/v1/readings/", rows, "json").json()["new"] == PATIENTS
        feed = follower.get("/api/v1/changes/", {"after": cursor, "limit": 500}).json()
        cursor = feed["cursor"]
        for change in feed["results"]:
            if change["type"] == "readings":
                path = f"/api/v1/patients/{change['patient']}/readings/"
                assert follower.get(path, {"since": change["since"]}).status_code == 200

    readings = PATIENTS * (POSTS - WARM_UP_POSTS)
    after = _table_bytes()
    logged = AccessRecord.objects.filter(pk__gt=last_logged).values_list("route")
    return {
        "bytes": {name: (after[name] - before[name]) / readings for name in TABLES},
        "log": {route: rows / readings for route, rows in logged.annotate(Count("pk"))},
    }


def _table_bytes() -> dict[str, int]:
    """Return the size on disk of each of the `TABLES`, with its indexes."""
    from django.db import connection

    query = "SELECT pg_total_relation_size(%s::regclass)"
    if connection.vendor == "sqlite":
        query = "SELECT sum(pgsize) FROM dbstat JOIN sqlite_master USING (name) WHERE tbl_name = %s"
    sizes = {}
    with connection.cursor() as cursor:
        for name, table in TABLES.items():
            cursor.execute(query, [table])
            sizes[name] = cursor.fetchone()[0]
    return sizes


PARTS = {"ageing": ageing}

if __name__ == "__main__":
    print(json.dumps(_simulate()))
