"""The product as an operator runs it: a command in a process of its own."""

import csv
import io
import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from typing import ClassVar

from patients.formats.rows import COLUMNS
from patients.formats.spreadsheet import write_csv


class Site:
    _migrated: ClassVar = {}

    def __init__(self, folder, database_url=None, python=sys.executable):
        self.folder = folder
        self.python = python
        self.home = folder / "home"
        self.env = os.environ | {
            "TELEHEALTH_HOME": str(self.home),
            "DATABASE_URL": database_url or "",
            "DJANGO_SETTINGS_MODULE": "telehealth.settings",
        }

    @classmethod
    def in_new_database(cls, folder):
        # Importing it sets up the tests' environment, which the benchmarks must not get.
        from tests import environment

        return cls(folder, environment.postgres and environment.postgres.new_database())

    def run(self, *arguments, status=0, stdin=None, **env):
        done = subprocess.run(
            self._command(arguments),
            env=self.env | env,
            cwd=self.folder,
            input=stdin,
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert "Traceback" not in done.stderr
        assert done.returncode == status, done.stderr
        return done

    @contextmanager
    def start(self, *arguments, **env):
        pipes = {
            "stdout": subprocess.PIPE,
            "stderr": subprocess.PIPE,
            "text": True,
            "start_new_session": True,
        }
        with subprocess.Popen(
            self._command(arguments), env=self.env | env, cwd=self.folder, **pipes
        ) as process:
            try:
                yield process
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)

    @contextmanager
    def serve(self, **env):
        with self.start("serve", "--bind", "127.0.0.1:0", **env) as server:
            yield re.search(r"http://[\d.:]+", server.stderr.readline())[0]

    def load(self, rows, team="north"):
        path = self.folder / "readings.csv"
        with path.open("w") as file:
            write_csv(file, COLUMNS, ((row.patient, row.measured_at, *row.values) for row in rows))
        self.migrate()
        self.run("import_readings", path, "--team", team)

    def migrate(self):
        """Migrating takes seconds, so a new SQLite site starts as a copy of the first."""
        database = self.home / "telehealth.sqlite3"
        is_new = not (self.env["DATABASE_URL"] or database.exists())
        if is_new and self.python in Site._migrated:
            self.home.mkdir(0o700, parents=True, exist_ok=True)
            database.touch(0o600)
            database.write_bytes(Site._migrated[self.python])
            return
        self.run("migrate")
        if is_new and not database.with_name(f"{database.name}-wal").exists():
            Site._migrated[self.python] = database.read_bytes()

    def export(self, what):
        return list(csv.DictReader(io.StringIO(self.run("export", what).stdout)))

    def _command(self, arguments):
        return [self.python, "-m", "telehealth", *map(str, arguments)]
