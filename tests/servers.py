"""Throw-away servers for the tests, on loopback."""

import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread

import psycopg
import pytest
import trustme


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_until(condition, seconds=120):
    """Return the condition's first true value. The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.1)
    return value


def require(found, what):
    """Skip without a program that the test needs; in CI, fail."""
    if not found:
        give_up = pytest.fail if os.environ.get("TEST_WITHOUT_SKIPS") else pytest.skip
        give_up(f"{what} is not installed")
    return found


def postgres_programs():
    """The folder of PostgreSQL's server programs, or None."""
    found = [*sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")), shutil.which("initdb")]
    return next((Path(path).parent for path in found if path), None)


class Postgres:
    def __init__(self, durable=False):
        self.programs = require(postgres_programs(), "PostgreSQL's server")
        self.port = free_port()
        self._folder = Path(tempfile.mkdtemp(prefix="telehealth-postgres-"))
        self._databases = 0
        # PostgreSQL refuses to run as root.
        self._user = "nobody" if os.geteuid() == 0 else None
        if self._user:
            shutil.chown(self._folder, self._user)
        self._run("initdb", "-U", "test", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync")
        # Any user but "test" needs a password.
        (self._folder / "data/pg_hba.conf").write_text(
            "host all test 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 scram-sha-256\n"
        )
        self.log = self._folder / "log"
        self._options = (
            f"-p {self.port} -h 127.0.0.1 -k '' -c fsync={durable} -c random_page_cost=1.1"
        )
        self._start()

    @contextmanager
    def stopped(self):
        self._run("pg_ctl", "stop", "-m", "fast")
        try:
            yield
        finally:
            self._start()

    def url(self, database="postgres"):
        return f"postgresql://test@127.0.0.1:{self.port}/{database}"

    def new_database(self, like=None):
        self._databases += 1
        name = f"site_{self._databases}"
        template = like.rpartition("/")[2] if like else "template1"
        with psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} TEMPLATE {template}")
        return self.url(name)

    def stop(self):
        self._run("pg_ctl", "stop", "-m", "immediate")
        shutil.rmtree(self._folder)

    def _start(self):
        self._run("pg_ctl", "start", "-w", "-l", self.log, "-o", self._options)

    def _run(self, program, *arguments):
        command = [self.programs / program, "-D", self._folder / "data", *arguments]
        subprocess.run(command, user=self._user, cwd=self._folder, check=True, capture_output=True)


class Certificate:
    """Files for a server of this name, from an authority that nothing trusts unless told to."""

    def __init__(self, folder, name):
        authority = trustme.CA()
        issued = authority.issue_cert(name)
        self.authority, self.cert, self.key = (
            folder / f"{each}.pem" for each in ("ca", "cert", "key")
        )
        authority.cert_pem.write_to_path(self.authority)
        issued.cert_chain_pems[0].write_to_path(self.cert)
        issued.private_key_pem.write_to_path(self.key)


def program(name):
    """Its path. Debian keeps servers in a folder that only root has on the path."""
    return require(shutil.which(name) or shutil.which(name, path="/usr/sbin"), name)


@contextmanager
def running(command, *, port, log, **options):
    """A server that stays in the foreground, from when it listens."""
    with (
        log.open("w") as output,
        subprocess.Popen(command, stdout=output, stderr=output, **options) as process,
    ):
        try:
            wait_until(lambda: is_listening(port) or process.poll() is not None)
            assert process.poll() is None, log.read_text()
            yield
        finally:
            process.terminate()


class Redis:
    def __init__(self, certificate=None):
        self._program = program("redis-server")
        self._port = free_port()
        self._options = ["--bind", "127.0.0.1", "--save", "", "--port", str(self._port)]
        self.url = f"redis://127.0.0.1:{self._port}/0"
        if certificate:
            self._options[-1:] = ["0", "--tls-port", str(self._port), "--tls-auth-clients", "no"]
            self._options += [
                "--tls-cert-file",
                certificate.cert,
                "--tls-key-file",
                certificate.key,
            ]
            self.url = self.url.replace("redis:", "rediss:")
        self.start()

    def start(self):
        self._process = subprocess.Popen([self._program, *self._options], stdout=subprocess.DEVNULL)
        wait_until(lambda: is_listening(self._port))

    def kill(self):
        self._process.kill()
        self._process.wait()


class Receiver(ThreadingHTTPServer):
    """Takes webhooks, and answers with `status`."""

    def __init__(self):
        self.received, self.status = [], 204
        super().__init__(("127.0.0.1", 0), _Hook)
        self.url = f"http://127.0.0.1:{self.server_port}/hook?from=test"
        Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def stop(self):
        self.shutdown()
        self.server_close()


class _Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        self.server.received.append((self.headers, body))
        self.send_response(self.server.status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()

    def log_message(self, *arguments):
        pass


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
