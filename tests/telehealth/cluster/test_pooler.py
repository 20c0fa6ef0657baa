"""Behind PgBouncer in transaction mode, with its other settings as they come."""

import os
from urllib.parse import urlsplit

import psycopg
import pytest

from tests.processes import Site
from tests.servers import free_port, program, running
from tests.telehealth.cluster.conftest import NIGHT, outcome


@pytest.fixture
def pooled(prepared, tmp_path):
    """A site whose every transaction goes to another session than the last."""
    server, port = prepared.server, free_port()
    name = urlsplit(server.new_database(like=prepared.before_the_night)).path[1:]
    (tmp_path / "pooler.ini").write_text(
        f"[databases]\n{name} = host=127.0.0.1 port={server.port} user=test\n"
        f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
        "auth_type = any\npool_mode = transaction\nserver_round_robin = 1\n"
    )
    # It refuses to run as root.
    user = ["-u", "nobody"] if os.geteuid() == 0 else []
    command = [program("pgbouncer"), *user, tmp_path / "pooler.ini"]
    with running(command, port=port, log=tmp_path / "pooler.log"):
        url = f"postgresql://test@127.0.0.1:{port}/{name}"
        with psycopg.connect(url) as one, psycopg.connect(url) as other:
            one.execute("SELECT 1")
            other.execute("SELECT 1")
        yield Site(tmp_path, url)


def test_a_night_exports_and_dumps_work_and_a_backup_is_sent_elsewhere(pooled, prepared):
    pooled.run("nightly", "--as-of", NIGHT)
    assert outcome(pooled.env["DATABASE_URL"]) == prepared.undisturbed

    readings = pooled.export("readings")
    dumped = pooled.run("dumpdata", "--format", "jsonl", "patients.reading").stdout
    assert len(readings) == len(dumped.splitlines()) > 500

    assert "PostgreSQL itself" in pooled.run("backup", status=1).stderr


def test_no_statement_is_prepared_in_a_session_that_others_share(pooled):
    often = (
        "from django.db import connection; from forecasting.models import newest_forecasts\n"
        "for key in range(9): newest_forecasts(key)\n"
        "print(connection.connection.execute('TABLE pg_prepared_statements').fetchall())"
    )
    assert pooled.run("shell", "-v0", "-c", often).stdout == "[]\n"


def test_a_transaction_that_stands_idle_is_still_ended(pooled):
    frozen = (
        "import time; from django.db import connection, transaction\n"
        "with transaction.atomic(): time.sleep(1.5); connection.cursor().execute('SELECT 1')"
    )
    said = pooled.run("shell", "-c", frozen, status=1, TELEHEALTH_LEASE_SECONDS="1").stderr
    assert "idle-in-transaction timeout" in said
