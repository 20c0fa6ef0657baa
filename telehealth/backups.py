"""Write a backup of the database that only its owner can read, and verify it by reading it back.

`telehealth backup` calls `back_up`. SQLite is copied with its own backup API, and PostgreSQL with
pg_dump. The copy is first written as a draft, in a temporary folder beside its destination. It is
renamed into place only if each table has as many rows as the database had at that moment.
"""

import os
import re
import shutil
import sqlite3
import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import IO, Any

from django.db import DatabaseError, connection, transaction
from psycopg.conninfo import make_conninfo
from psycopg.pq import Conninfo

from patients.db import backlog
from patients.models import Patient

try:
    import fcntl
except ImportError:
    fcntl = None  # type: ignore[assignment]

_DRAFT_PREFIX = ".unfinished-"
# Where there are no file locks, a draft counts as abandoned at this age.
_LONGEST_BACKUP_SECONDS = 24 * 3600


class BackupError(Exception):
    """A BackupError means that no backup was made, and no partial file was left behind."""


def file_name(now: datetime) -> str:
    """Return the default name of a backup made at this time."""
    suffix = "sqlite3" if connection.vendor == "sqlite" else "dump"
    return f"telehealth-{now:%Y%m%dT%H%M%SZ}.{suffix}"


def back_up(path: Path) -> Counter[str]:
    """Write the backup while the site runs, and return its number of rows by table.

    The file gets its name only once it has been verified, and it never replaces a file.
    """
    if os.path.lexists(path):
        raise BackupError(f"{path} exists. A backup replaces nothing.")
    if Patient._meta.db_table not in connection.introspection.table_names():
        raise BackupError("This database holds no site. Check TELEHEALTH_HOME and DATABASE_URL.")
    copy = _copy_sqlite if connection.vendor == "sqlite" else _dump_postgresql
    try:
        # Old drafts are removed first, since they may be what fills the disk.
        _remove_abandoned_drafts(path.parent)
        with _new_draft(path.parent) as draft:
            stored, copied = copy(draft)
            # These are the tables whose row counts differ, in either direction.
            differing = sorted((stored - copied) + (copied - stored))
            if differing:
                raise BackupError(f"The copy does not hold the rows of {', '.join(differing)}.")
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
            draft.rename(path)
    except OSError as error:
        raise BackupError(f"Cannot write {path}: {error.strerror}.") from None
    return copied


@contextmanager
def _new_draft(folder: Path) -> Iterator[Path]:
    """Yield an empty private file in a folder of its own, which is locked until it is removed."""
    with tempfile.TemporaryDirectory(prefix=_DRAFT_PREFIX, dir=folder) as own, _lock(Path(own)):
        draft = Path(own, "draft")
        draft.touch(mode=0o600)
        yield draft


def _remove_abandoned_drafts(folder: Path) -> None:
    """Delete the partial copies of backups that were killed. They hold patients' data."""
    for each in folder.glob(f"{_DRAFT_PREFIX}*"):
        # It may be another user's, or may vanish as its backup ends.
        with suppress(OSError), _lock(each) as is_locked:
            is_old = time.time() - each.stat().st_mtime > _LONGEST_BACKUP_SECONDS
            # A running backup locks its folder before it puts anything there. So if we got the
            # lock and the folder is not empty, its backup has died.
            if (is_locked and any(each.iterdir())) or is_old:
                shutil.rmtree(each)


@contextmanager
def _lock(folder: Path) -> Iterator[bool]:
    """Try to lock a folder, and yield whether that worked. The lock ends with the process."""
    if not fcntl:
        yield False
        return
    handle = os.open(folder, os.O_RDONLY)
    try:
        is_locked = False
        # Another backup may hold it, and some file systems have no locks.
        with suppress(OSError):
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            is_locked = True
        yield is_locked
    finally:
        os.close(handle)


def _copy_sqlite(draft: Path) -> tuple[Counter[str], Counter[str]]:
    """Copy the database. Return the row counts of the original and the copy, at one moment."""
    try:
        # First store the rows that were set aside in files while the database was busy.
        backlog.catch_up()
        # A connection of its own, because Django's transactions take the write lock.
        with (
            closing(sqlite3.connect(connection.settings_dict["NAME"], timeout=60)) as live,
            closing(sqlite3.connect(draft)) as copy,
        ):
            live.execute("BEGIN")
            stored = _count_rows(live.execute, _sqlite_tables(live))
            live.backup(copy)
            live.rollback()
            # Turn off the write-ahead log, so that the backup is one file and opens read-only.
            copy.execute("PRAGMA journal_mode=DELETE")
            # Drop the free pages, which may still hold a patient who was erased.
            copy.execute("VACUUM")
            verdict = copy.execute("PRAGMA integrity_check").fetchone()[0]
            if verdict != "ok":
                raise BackupError(f"The database is damaged: {verdict}")
            return stored, _count_rows(copy.execute, _sqlite_tables(copy))
    except (sqlite3.Error, DatabaseError) as error:
        raise BackupError(f"SQLite failed: {error}.") from None


def _sqlite_tables(database: sqlite3.Connection) -> list[str]:
    return [
        name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type='table'")
    ]


def _dump_postgresql(draft: Path) -> tuple[Counter[str], Counter[str]]:
    """Run pg_dump. Return the row counts of the database and the dump, in one snapshot."""
    if connection.is_pooled():  # type: ignore[attr-defined]
        raise BackupError(
            "pg_dump would leave its settings in the pooler's sessions, and break the site. "
            "For this command, give a DATABASE_URL that leads to PostgreSQL itself."
        )
    options = connection.get_connection_params()
    known = {each.keyword.decode() for each in Conninfo.get_defaults()} - {"password"}
    address = make_conninfo(**{name: options[name] for name in known & set(options)})
    # The password goes in the environment, since any user can read a command's arguments.
    password = {"PGPASSWORD": str(options["password"])} if "password" in options else {}
    with transaction.atomic():
        execute = connection.connection.execute
        execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
        execute("SET LOCAL idle_in_transaction_session_timeout = 0")
        (snapshot,) = execute("SELECT pg_export_snapshot()").fetchone()
        stored = _count_rows(execute, connection.introspection.table_names())
        arguments = ["-Fc", "--no-password", "--snapshot", snapshot, "-f", draft, "-d", address]
        with _running("pg_dump", *arguments, **password):
            pass
    # Count the dump's rows by having pg_restore print it as SQL.
    copied: Counter[str] = Counter()
    with _running("pg_restore", "--data-only", "-f", "-", draft) as script:
        for line in script:
            start = re.match(rb'COPY \S+?\."?(\w+)', line)
            if start:
                # Each line up to the end marker is one row of that table.
                rows = iter(script.__next__, b"\\.\n")
                copied[start[1].decode()] += sum(1 for _ in rows)
    return stored, Counter({table: copied[table] for table in stored})


def _count_rows(execute: Callable[[str], Any], tables: list[str]) -> Counter[str]:
    quoted = connection.ops.quote_name
    return Counter(
        {name: execute(f"SELECT count(*) FROM {quoted(name)}").fetchone()[0] for name in tables}
    )


@contextmanager
def _running(name: str, *arguments: str | Path, **variables: str) -> Iterator[IO[bytes]]:
    """Yield the output of one of PostgreSQL's programs, and raise its complaint if it fails."""
    program = shutil.which(name)
    if not program:
        raise BackupError(f"{name} is not installed. It comes with PostgreSQL's client programs.")
    with tempfile.TemporaryFile() as complaint:
        with subprocess.Popen(
            [program, *arguments],
            env=os.environ | variables,
            stdout=subprocess.PIPE,
            stderr=complaint,
        ) as process:
            assert process.stdout
            try:
                yield process.stdout
                process.wait()
            finally:
                # After an interruption it would go on filling a draft that has been deleted.
                process.kill()
        if process.returncode:
            complaint.seek(0)
            raise BackupError(f"{name} failed: {complaint.read().decode(errors='replace').strip()}")
