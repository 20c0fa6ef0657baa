"""A site that cannot store a reading says so, and why: on a full disk and on a read-only server."""

import json
import os
import subprocess
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import psycopg
import pytest

from tests.client import Client
from tests.processes import Site
from tests.servers import Postgres, program, require, wait_until

READINGS = "/api/v1/patients/ada/readings/"


def urgent():
    return json.dumps([{"measured_at": datetime.now(UTC).isoformat(), "systolic": 225}])


def address_of(server):
    return "http://" + server.stderr.readline().partition("http://")[2].partition("/")[0]


def assert_unavailable(client, cause):
    for path, body in ((READINGS, urgent()), ("/api/v1/patients/ada/", None), ("/readyz", None)):
        status, _, answer = client.call(path, body)
        assert (status, cause in json.loads(answer)["detail"]) == (503, True), (path, answer)
    assert client.call("/healthz")[0] == 200


def log_of(server):
    server.terminate()
    return server.stderr.read()


class SiteOnASmallDisk(Site):
    """Each command has a copy of the home on a 4 MB tmpfs, which no other process has mounted."""

    def _command(self, arguments):
        mount = 'mount -t tmpfs -o size=4m small "$0" && cp -a "$0.kept/." "$0" && exec "$@"'
        in_a_namespace = [program("unshare"), "--map-root-user", "--mount", "sh", "-c", mount]
        return [*in_a_namespace, self.home, *super()._command(arguments)]


def test_a_full_disk(tmp_path):
    may_mount = subprocess.run([program("unshare"), "--map-root-user", "--mount", "true"])
    require(may_mount.returncode == 0, "Support for user namespaces")
    site = Site(tmp_path)
    site.migrate()
    token = site.run("add_clinician", "nurse", "--team", "north").stdout.strip()
    site.home.rename(f"{site.home}.kept")
    site.home.mkdir()

    with SiteOnASmallDisk(tmp_path).start("serve", "--bind", "127.0.0.1:0") as server:
        client = Client(address_of(server), token)
        assert client.call("/api/v1/patients/", '{"identifier": "ada", "team": "north"}')[0] == 201
        filler = Path(f"/proc/{server.pid}/root{site.home}/filler")
        assert os.stat(filler.parent).st_dev != os.stat(site.home).st_dev  # noqa: PTH116

        def is_full():
            # Twice if need be: tidying the database may have freed a little.
            with suppress(OSError), filler.open("ab", buffering=0) as file:
                for _ in range(2000):
                    file.write(bytes(4096))
            return client.call("/api/v1/patients/ada/")[0] == 503

        wait_until(is_full, 30)
        assert_unavailable(client, "The disk is full.")

        filler.unlink()
        assert (client.call("/readyz")[0], client.call(READINGS, urgent())[0]) == (200, 201)
        assert 'cause="The disk is full."' in log_of(server)


@pytest.fixture
def servers():
    both = Postgres(), Postgres()
    yield both
    for each in both:
        each.stop()


def set_read_only(server, value):
    """Change it for the connections that are open too, as a failover behind a proxy does."""
    options = "-c default_transaction_read_only=off"
    with psycopg.connect(server.url(), autocommit=True, options=options) as connection:
        connection.execute(f"ALTER SYSTEM SET default_transaction_read_only = {value}")
        connection.execute("SELECT pg_reload_conf()")

    def is_set():
        with psycopg.connect(server.url()) as connection:
            return connection.execute("SHOW transaction_read_only").fetchone() == (value,)

    wait_until(is_set)


def test_a_read_only_postgresql_and_a_url_with_several_hosts(tmp_path, servers):
    standby, primary = servers
    set_read_only(standby, "on")
    url = f"postgresql://test@127.0.0.1:{standby.port},127.0.0.1:{primary.port}/postgres"
    site = Site(tmp_path, url)
    site.migrate()
    token = site.run("add_clinician", "nurse", "--team", "north").stdout.strip()

    with site.start("serve", "--bind", "127.0.0.1:0", "--processes", "1") as server:
        client = Client(address_of(server), token)
        assert client.call("/api/v1/patients/", '{"identifier": "ada", "team": "north"}')[0] == 201
        assert client.call("/readyz")[0] == 200

        set_read_only(primary, "on")
        assert_unavailable(client, "The database is read-only.")

        set_read_only(primary, "off")
        wait_until(lambda: client.call(READINGS, urgent())[0] == 201, 30)
        assert 'cause="The database is read-only."' in log_of(server)
