"""Set up TELEHEALTH_HOME: the private folder that holds SQLite's database and the secret key."""

import os
import secrets
import sqlite3
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from django.core.exceptions import ImproperlyConfigured

DATABASE_FILE = "telehealth.sqlite3"
# A production site that uses PostgreSQL leaves a file of this name in the folder. It reveals the
# mistake if the site is later started without DATABASE_URL.
POSTGRESQL_MARK = "uses-postgresql"
# The first version with RETURNING, by which a bulk insert of flags learns their keys.
OLDEST_SQLITE = (3, 35, 0)
SQLITE_OPTIONS = {
    # WAL, the write-ahead log, lets readers go on while the night writes.
    # The cache is 32 MB. With the usual 2 MB, an import's batch spills to disk many times over.
    # secure_delete overwrites what is deleted, which only some builds do by default.
    "init_command": "PRAGMA journal_mode=WAL; PRAGMA cache_size=-32768; PRAGMA secure_delete=ON",
    # A transaction takes the write lock at its start, waiting up to 60 seconds instead of failing.
    "transaction_mode": "IMMEDIATE",
    "timeout": 60,
}


def make_home(home: Path) -> Path:
    """Create the folder if need be, check that it can be written, and return it."""
    try:
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise ImproperlyConfigured(f"TELEHEALTH_HOME: {home}: {error.strerror}") from None
    if not os.access(home, os.R_OK | os.W_OK | os.X_OK):
        raise ImproperlyConfigured(f"TELEHEALTH_HOME: {home} is not writable by this user")
    # Only an empty folder is made private. One that holds other things is not ours to change.
    # On Windows, which has no user numbers, a folder is as private as the one that it is in.
    if hasattr(os, "getuid") and home.stat().st_uid == os.getuid() and not any(home.iterdir()):
        home.chmod(0o700)
    return home


def secret_key(home: Path) -> str:
    """Return the secret key that is kept in the folder, creating it on first use."""
    path = home / "secret_key"
    if not path.exists():
        # Write the key to a draft, and link that into place. The link fails if the file exists,
        # so two commands that start at once agree on one key.
        with tempfile.TemporaryDirectory(dir=home) as folder, suppress(FileExistsError):
            draft = Path(folder, "draft")
            draft.touch(mode=0o600)
            draft.write_text(secrets.token_urlsafe(50))
            path.hardlink_to(draft)
    return path.read_text().strip()


def has_used_postgresql(home: Path) -> bool:
    """Return whether the folder shows that its site keeps its data in PostgreSQL."""
    return (home / POSTGRESQL_MARK).exists() or any(home.glob("backups/telehealth-*.dump"))


def embedded_database(home: Path, *, may_create: bool = True) -> dict[str, Any]:
    """Return Django's settings for the SQLite database in this folder."""
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        raise ImproperlyConfigured(
            f"This Python has SQLite {sqlite3.sqlite_version}, and flags need 3.35 or later. "
            "Use a Python with a newer SQLite, or set DATABASE_URL to use PostgreSQL."
        )
    path = home / DATABASE_FILE
    # Create the file as private, since SQLite would let all read it. Its journals copy this mode.
    if may_create and not path.exists():
        path.touch(mode=0o600)
    return {
        "ENGINE": "django.db.backends.sqlite3",
        "NAME": path,
        "OPTIONS": SQLITE_OPTIONS,
        "CONN_MAX_AGE": 60,
    }
