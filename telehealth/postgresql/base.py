"""Extend Django's PostgreSQL backend with prepared statements and support for poolers.

A pooler such as PgBouncer may run each transaction in a different session, so behind one nothing is
kept in the session.
"""

from typing import Any

from django.db import Error
from django.db.backends.postgresql import base


class _PreparingCursor(base.ServerBindingCursor):  # type: ignore[name-defined]
    """A _PreparingCursor has PostgreSQL keep its statement as a prepared one."""

    def execute(self, *args: Any, **kwargs: Any) -> Any:
        """Turn preparing on for this call only, or psycopg would remember every statement."""
        self.connection.prepare_threshold = 1
        try:
            return super().execute(*args, **kwargs)
        finally:
            self.connection.prepare_threshold = None


class DatabaseWrapper(base.DatabaseWrapper):
    """A DatabaseWrapper is one connection, which finds out whether it goes through a pooler."""

    _is_pooled = True

    def init_connection_state(self) -> None:
        super().init_connection_state()
        # A pooler reports a made-up process id at login, which differs from the server's.
        [process] = self.connection.execute("SELECT pg_backend_pid()").fetchone()
        self._is_pooled = process != self.connection.info.backend_pid

    def is_pooled(self) -> bool:
        """Return whether the connection goes through a pooler."""
        self.ensure_connection()
        return self._is_pooled

    def preparing_cursor(self) -> Any:
        """Return a cursor for a frequent query, which the session then keeps parsed and planned.

        Parsing and planning take longer than answering most queries.
        """
        self.close_if_health_check_failed()
        if self.is_pooled():
            return self.cursor()
        session = self.connection
        usual, session.cursor_factory = session.cursor_factory, _PreparingCursor
        try:
            return self.cursor()
        finally:
            session.cursor_factory = usual

    def chunked_cursor(self) -> Any:
        """Avoid a server-side cursor where it would be left behind in a pooler's session."""
        if self.get_autocommit() and self.is_pooled():
            return self.cursor()
        return super().chunked_cursor()

    def set_autocommit(self, autocommit: bool, *args: Any, **kwargs: Any) -> None:
        """Give each transaction an idle timeout, so that a frozen machine's locks are released.

        It is set for each transaction, because poolers refuse or drop a connection's options.
        """
        super().set_autocommit(autocommit, *args, **kwargs)
        if autocommit:
            return
        seconds = self.settings_dict["LONGEST_SILENCE"].total_seconds()
        try:
            with self.wrap_database_errors:
                self.connection.execute(
                    f"SET LOCAL idle_in_transaction_session_timeout = '{seconds:.0f}s'"
                )
        except Error:
            # No atomic block has begun, so nothing would turn autocommit on again.
            self.close()
            raise
