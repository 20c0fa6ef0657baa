"""Telling a database that is away from one that refuses, and waiting for it to come back."""

import logging
import time
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from django.conf import settings
from django.db import DatabaseError, Error, InterfaceError, OperationalError, connection

logger = logging.getLogger(__name__)

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# PostgreSQL's codes for a lost connection, a shutdown or start, no free connection, and a server
# that a failover has made read-only.
_AWAY = ("08", "57P", "53300", "25006")
_POLL_SECONDS = 1
# More than this in one piece of work, and the work itself may be the cause.
_MAX_OUTAGES = 10


def is_outage(error: BaseException | None) -> bool:
    """Whether the same call may well succeed in a moment."""
    if not isinstance(error, Error):
        return False
    if hasattr(error.__cause__, "sqlite_errorname"):
        return is_busy(error)
    if code := getattr(error.__cause__, "sqlstate", None):
        return bool(code.startswith(_AWAY))
    # With no code, the server said nothing.
    return isinstance(error, OperationalError | InterfaceError)


def is_busy(error: Error) -> bool:
    """Whether another connection holds SQLite's lock."""
    return getattr(error.__cause__, "sqlite_errorname", "").startswith("SQLITE_BUSY")


def retry_on_outage(work: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Call `work` again when the database is back. It must be safe to repeat."""

    @wraps(work)
    def patiently(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        for _ in range(_MAX_OUTAGES):
            try:
                return work(*args, **kwargs)
            except Error as error:
                if connection.in_atomic_block or not is_outage(error):
                    raise
            logger.warning("The database is away; waiting for it")
            _wait_for_database()
        raise DatabaseError(f"The database went away {_MAX_OUTAGES} times.")

    return patiently


def _wait_for_database() -> None:
    """Give up after a lease, with an error that no caller takes for another outage."""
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
