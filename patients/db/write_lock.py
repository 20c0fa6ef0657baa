"""Share SQLite's single write lock fairly. On PostgreSQL nothing here has any effect.

SQLite's own busy handler sleeps up to 100 ms between tries, so a job that writes again at once can
keep an urgent reading out for ever. Here a writer first takes a "turnstile", a file lock on the
database's folder, and holds it until it has the write lock. The job cannot begin its next
transaction without that turnstile, so the waiting writer goes first.
"""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from django.db import OperationalError, connection, transaction
from django.db.backends.base.base import BaseDatabaseWrapper

from patients.db.outages import is_busy

try:
    import fcntl
except ImportError:
    fcntl = None  # type: ignore[assignment]

# Long enough for a few posts to finish.
MOMENT_SECONDS = 0.02
# Long enough for one step of a bulk job to finish.
STEP_SECONDS = 0.5

_POLL_SECONDS = 0.002
# After this a writer goes on without the turnstile, whose holder may be frozen.
_LONGEST_AT_TURNSTILE_SECONDS = 2

# How long `unless_busy` lets a write wait. None means the database's own timeout.
_patience: ContextVar[float | None] = ContextVar("patience", default=None)


def install_fair_locking(connection: BaseDatabaseWrapper, **signal: Any) -> None:
    """Replace SQLite's busy handler with the turnstile, on a connection that has just opened."""
    if connection.vendor == "sqlite":
        connection.connection.execute("PRAGMA busy_timeout=0")
        if _execute_in_turn not in connection.execute_wrappers:
            connection.execute_wrappers.insert(0, _execute_in_turn)


@contextmanager
def unless_busy(seconds: float = MOMENT_SECONDS) -> Iterator[None]:
    """Skip the rest of the block if the lock cannot be had in this time."""
    before = _patience.set(seconds)
    try:
        yield
    except OperationalError as error:
        if not is_busy(error):
            raise
    finally:
        _patience.reset(before)


def is_awaited() -> bool:
    """Return whether another writer waits for the lock. Without file locks, assume so."""
    if connection.vendor != "sqlite":
        return False
    if not fcntl:
        return True
    handle = os.open(Path(connection.settings_dict["NAME"]).parent, os.O_RDONLY)
    try:
        return _is_taken(handle)
    finally:
        os.close(handle)


def truncate_wal(seconds: float = 0) -> None:
    """Move the write-ahead log into the database and empty it, so that no old page stays in either.

    While another connection is using the log, keep trying for `seconds`.
    """
    if connection.vendor != "sqlite":
        return
    # Skip the checkpoint if the log is empty: before SQLite 3.51.3, one that races with a commit
    # can lose that commit.
    with suppress(FileNotFoundError):
        if not Path(f"{connection.settings_dict['NAME']}-wal").stat().st_size:
            return
    deadline = time.monotonic() + seconds
    with connection.cursor() as cursor:
        # The first column is 1 if the checkpoint was blocked.
        while cursor.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]:
            if time.monotonic() > deadline:
                return
            time.sleep(_POLL_SECONDS)


def _execute_in_turn(
    execute: Callable[..., Any], sql: str, values: Any, many: bool, context: dict[str, Any]
) -> Any:
    """Run one statement. If it needs the write lock, wait for that at the turnstile."""
    database = context["connection"]
    if database.connection.in_transaction:
        return execute(sql, values, many, context)
    if many:
        # Outside a transaction, executemany could fail half way, and could not be tried again.
        with transaction.atomic(database.alias):
            return execute(sql, values, many, context)
    longest = database.settings_dict["OPTIONS"].get("timeout", 5)
    began = time.monotonic()

    def keep_trying(seconds: float) -> Any:
        while True:
            try:
                return execute(sql, values, many, context)
            except OperationalError as error:
                # Waiting cannot help a connection that is still reading an older state.
                is_stale = getattr(error.__cause__, "sqlite_errorname", "").endswith("_SNAPSHOT")
                if is_stale or not is_busy(error) or time.monotonic() > began + seconds:
                    raise
            time.sleep(_POLL_SECONDS)

    # A read waits only while the log is recovered after a crash, or removed.
    if sql.lstrip()[:6].upper() in ("SELECT", "PRAGMA"):
        return keep_trying(longest)
    patience = _patience.get()
    if patience is None:
        patience = longest
    folder = Path(database.settings_dict["NAME"]).parent
    with _turnstile(folder, until=began + min(patience, _LONGEST_AT_TURNSTILE_SECONDS)):
        return keep_trying(patience)


@contextmanager
def _turnstile(folder: Path, *, until: float) -> Iterator[None]:
    """Hold the turnstile, or go on without it at `until`. It only orders the writers."""
    if not fcntl:
        yield
        return
    handle = os.open(folder, os.O_RDONLY)
    try:
        while _is_taken(handle) and time.monotonic() < until:
            time.sleep(_POLL_SECONDS)
        yield
    finally:
        os.close(handle)


def _is_taken(handle: int) -> bool:
    """Try to take the turnstile, and return True if another writer has it."""
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
