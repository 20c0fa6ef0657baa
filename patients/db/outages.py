"""Recognise errors that come from the database's or the disk's state, and not from the request.

Background work waits for an outage to end. A request is answered with 503 and the cause.
"""

import errno
import logging
import os
import tempfile
import time
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import ParamSpec, TypeVar

from django.conf import settings
from django.db import (
    DatabaseError,
    Error,
    InterfaceError,
    OperationalError,
    connection,
    transaction,
)

logger = logging.getLogger(__name__)

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# PostgreSQL's codes for a lost connection, a shutdown or start, no free connection, and a server
# that a failover has made read-only.
_AWAY = ("08", "57P", "53300", "25006")
_POLL_SECONDS = 1
# After this many outages in one piece of work, the work itself may be what brings them about.
_MAX_OUTAGES = 10

DISK_FULL = "The disk is full."
DISK_FAILING = "The database's disk cannot be read or written."
READ_ONLY = "The database is read-only."
NO_ANSWER = "The database does not answer."
BUSY = "The database is busy with another write."
# The causes by their errno, by PostgreSQL's SQLSTATE, and by the start of SQLite's error name.
_SYSTEM_ERRORS = {errno.ENOSPC: DISK_FULL, errno.EDQUOT: DISK_FULL, errno.EROFS: DISK_FAILING}
_POSTGRESQL_ERRORS = {"53100": DISK_FULL, "58030": DISK_FAILING, "25006": READ_ONLY}
_SQLITE_ERRORS = {
    "SQLITE_FULL": DISK_FULL,
    "SQLITE_READONLY": READ_ONLY,
    "SQLITE_BUSY": BUSY,
}
# The size of the test file that shows whether the disk has room. It is several times what one
# posted reading adds to SQLite's write-ahead log.
_PROBE_BYTES = 2**18


def why_unavailable(error: BaseException | None) -> str | None:
    """Return a sentence that names the failure of storage behind this error, or None.

    The sentence is fixed text, so it can be logged and shown to anyone.
    """
    # The first failure tells most. Cleaning up after it often raises another.
    chain: list[BaseException] = []
    while error and error not in chain:
        chain.insert(0, error)
        error = error.__cause__ or error.__context__
    for each in chain:
        cause = _cause_of(each)
        if cause:
            return cause
    return None


def _cause_of(error: BaseException) -> str | None:
    """Return the failure of storage that this one exception reports, or None."""
    if isinstance(error, OSError):
        return _SYSTEM_ERRORS.get(error.errno or 0)
    if not isinstance(error, Error):
        return None
    # Cut an extended name such as SQLITE_IOERR_WRITE down to its first two words.
    sqlite_name = "_".join(getattr(error.__cause__, "sqlite_errorname", "").split("_")[:2])
    if sqlite_name in ("SQLITE_IOERR", "SQLITE_CANTOPEN"):
        # SQLite reports a full disk in these ways too, when it cannot create or grow its log.
        return _why_folder_is_unwritable() or DISK_FAILING
    sqlstate = getattr(error.__cause__, "sqlstate", None) or ""
    cause = _SQLITE_ERRORS.get(sqlite_name) or _POSTGRESQL_ERRORS.get(sqlstate)
    if cause or not is_outage(error):
        return cause
    # libpq says this, with no code, of a host that it passed over in search of one to write to.
    return READ_ONLY if "session is read-only" in str(error) else NO_ANSWER


def why_unwritable() -> str | None:
    """Return why a reading could not be stored now, or None. This waits for no lock."""
    if connection.vendor == "sqlite":
        is_read_only = not os.access(connection.settings_dict["NAME"], os.W_OK)
        return _why_folder_is_unwritable() or (READ_ONLY if is_read_only else None)
    try:
        with transaction.atomic(), connection.cursor() as cursor:
            # A new table needs a new file, so this fails on a full disk as well as on a standby.
            cursor.execute("CREATE TEMPORARY TABLE write_probe AS SELECT 1")
            transaction.set_rollback(True)
    except Error as error:
        # There is no cause if the site's role merely may not create temporary tables.
        return why_unavailable(error)
    return None


def _why_folder_is_unwritable() -> str | None:
    """Write a nameless file beside SQLite's, and return why that failed, or None."""
    try:
        with tempfile.TemporaryFile(dir=Path(connection.settings_dict["NAME"]).parent) as probe:
            probe.write(bytes(_PROBE_BYTES))
    except OSError as error:
        return _SYSTEM_ERRORS.get(error.errno or 0, DISK_FAILING)
    return None


def is_outage(error: BaseException | None) -> bool:
    """Return whether the database is away for now, so that the same call may soon succeed."""
    if not isinstance(error, Error):
        return False
    if hasattr(error.__cause__, "sqlite_errorname"):
        return is_busy(error)
    code = getattr(error.__cause__, "sqlstate", None)
    if code:
        return bool(code.startswith(_AWAY))
    # An error with no code did not come from the server, so the connection failed.
    return isinstance(error, OperationalError | InterfaceError)


def is_busy(error: Error) -> bool:
    """Return whether the error means that another connection holds SQLite's write lock."""
    return getattr(error.__cause__, "sqlite_errorname", "").startswith("SQLITE_BUSY")


def retry_on_outage(work: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Decorate `work` to be called again once the database is back. It must be safe to repeat."""

    @wraps(work)
    def with_retries(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        for _ in range(_MAX_OUTAGES):
            try:
                return work(*args, **kwargs)
            except Error as error:
                if connection.in_atomic_block or not is_outage(error):
                    raise
                logger.warning("The database is away; waiting for it", exc_info=True)
            _wait_for_database()
        raise DatabaseError(f"The database went away {_MAX_OUTAGES} times.")

    return with_retries


def _wait_for_database() -> None:
    """Wait until the database answers.

    After `settings.CHUNK_LEASE`, give up and raise an error that does not count as an outage.
    """
    patience = settings.CHUNK_LEASE.total_seconds()
    deadline = time.monotonic() + patience
    while True:
        connection.close()
        time.sleep(_POLL_SECONDS)
        try:
            # A pooler takes connections while its server is down, so ask something.
            with connection.cursor() as cursor:
                cursor.execute("SELECT 1")
            return
        except Error as error:
            if time.monotonic() > deadline:
                connection.close()
                raise DatabaseError(f"Still away after {patience:.0f} s: {error}") from None
