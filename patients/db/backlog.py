"""Queue small writes in files while SQLite is busy, so that a request that only reads never waits.

Such a request still has things to record: audit log rows, which flags the user was shown, and a
login's new expiry time. If another writer holds SQLite's lock, they go to this "backlog".

A file is on disk before the response is sent, and is removed only once its rows are committed.
The files hold keys and no readings. Whatever needs those rows calls `catch_up` first.
"""

import json
import os
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

from django.db import connection, transaction

# After a crash a file is loaded again, so each statement must change nothing the second time.
STATEMENTS = {
    "access": """
        INSERT INTO patients_accessrecord
            (at, "user", action, route, address, scope, patient_number, team_id)
        SELECT %(at)s, %(user)s, %(action)s, %(route)s, %(address)s, %(scope)s,
            %(patient)s, %(team)s
        WHERE NOT EXISTS (
            SELECT 1 FROM patients_accessrecord
            WHERE patient_number IS %(patient)s AND team_id IS %(team)s AND id > %(last_logged)s
            AND (at, "user", route) = (%(at)s, %(user)s, %(route)s)
        )
    """,
    "sighting": """
        INSERT INTO patients_sighting AS old (flag_id, user_id, revision)
        SELECT flag.id, viewer.id, %(revision)s FROM patients_flag flag, auth_user viewer
        WHERE flag.id = %(flag)s AND viewer.id = %(user)s
        ON CONFLICT (flag_id, user_id) DO UPDATE SET revision = excluded.revision
        WHERE old.revision < excluded.revision
    """,
    "session": """
        UPDATE django_session SET session_data = %(data)s, expire_date = %(ends)s
        WHERE session_key = %(key)s AND expire_date < %(ends)s
    """,
}
# A file that an earlier release left behind lacks these values.
_DEFAULTS = {"address": None, "scope": None}
SUFFIX = "-backlog"
_FILES_A_TRANSACTION = 100

has_grown = threading.Event()
"""This is set when the process adds a file, so that it can catch up once the lock is free."""


def add(kind: str, rows: Sequence[Mapping[str, Any]]) -> None:
    """Keep these rows for one of `STATEMENTS`."""
    folder = _folder()
    folder.mkdir(mode=0o700, exist_ok=True)
    draft = folder / f"{time.time_ns()}-{uuid4().hex}.draft"
    draft.touch(mode=0o600)
    with draft.open("w") as file:
        json.dump({"kind": kind, "rows": rows}, file)
        file.flush()
        os.fsync(file.fileno())
    draft.rename(draft.with_suffix(".json"))
    # Sync the folder too, so that the rename survives a power cut. Windows cannot open a folder.
    if os.name == "posix":
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
    has_grown.set()


def catch_up() -> None:
    """Write the whole backlog into the database. Unless it is empty, this waits for the lock."""
    if connection.vendor != "sqlite":
        return
    files = sorted(_folder().glob("*.json"))
    for start in range(0, len(files), _FILES_A_TRANSACTION):
        with transaction.atomic(), connection.cursor() as cursor:
            for path in files[start : start + _FILES_A_TRANSACTION]:
                # Another process may have been quicker.
                with suppress(FileNotFoundError):
                    kept = json.loads(path.read_bytes())
                    rows = [_DEFAULTS | row for row in kept["rows"]]
                    cursor.executemany(STATEMENTS[kept["kind"]], rows)
                    transaction.on_commit(partial(path.unlink, missing_ok=True), robust=True)


def _folder() -> Path:
    return Path(f"{connection.settings_dict['NAME']}{SUFFIX}")
