"""Real PostgreSQL, Redis and worker processes, and the undisturbed night to compare with."""

from dataclasses import dataclass
from datetime import date

import psycopg
import pytest

from forecasting.methods.beats.synthetic import synthetic_recording
from telehealth.demo.cohort import synthetic_rows
from tests.processes import Site
from tests.servers import Postgres, Redis

NIGHT = date(2025, 6, 30)


def load(site, patients=12):
    site.load(synthetic_rows(patients=patients, days=60, last_day=NIGHT, seed=1))
    seconds, features = synthetic_recording(features=1, beats=650, deviation_at_beat=500)
    files = {
        "beats": ["seconds,pep_ms", *map("{},{}".format, seconds, features["pep_ms"])],
        "pill": ["seconds,core_temp_c", *(f"{60 * n},{37 + n / 30}" for n in range(70))],
    }
    for name, lines in files.items():
        (site.folder / f"{name}.csv").write_text("\n".join(lines))
    site.run(
        "import_recordings",
        "beats.csv",
        "pill.csv",
        "--patient",
        "synthetic-002",
        "--start",
        f"{NIGHT}T09:00",
    )


def outcome(database_url):
    """All that a night writes, without keys and times of writing."""
    queries = (
        'SELECT patient_id, measure, method, cause, columns, "similar" '
        "FROM forecasting_forecast ORDER BY 1, 2, 3",
        "SELECT patient_id, kind, status, reason FROM patients_flag ORDER BY 1, 2",
        "SELECT count(*) FROM patients_flagevent",
        "SELECT recording_id, findings FROM forecasting_analysis ORDER BY 1",
        "SELECT status, results FROM forecasting_run",
    )
    with psycopg.connect(database_url) as connection:
        return [connection.execute(query).fetchall() for query in queries]


@dataclass
class Prepared:
    server: Postgres
    before_the_night: str
    after_the_night: str
    undisturbed: list


@pytest.fixture(scope="session")
def prepared(tmp_path_factory):
    server = Postgres()
    try:
        folder, before = tmp_path_factory.mktemp("prepared"), server.new_database()
        load(Site(folder, before))
        after = server.new_database(like=before)
        Site(folder, after).run("nightly", "--as-of", NIGHT)
        yield Prepared(server, before, after, outcome(after))
    finally:
        server.stop()


@pytest.fixture
def redis():
    server = Redis()
    yield server
    server.kill()


@pytest.fixture
def cluster(prepared, redis, tmp_path):
    site = Site(tmp_path, prepared.server.new_database(like=prepared.before_the_night))
    site.env |= {
        "CELERY_BROKER_URL": redis.url,
        "TELEHEALTH_CHUNK_PATIENTS": "4",
        "TELEHEALTH_TICK_SECONDS": "1",
    }
    return site


@pytest.fixture
def database(cluster):
    with psycopg.connect(cluster.env["DATABASE_URL"], autocommit=True) as connection:
        yield connection
