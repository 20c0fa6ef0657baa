"""Django's PostgreSQL backend, which keeps nothing in the session behind a pooler such as
PgBouncer, since that may give each transaction to another session."""

from typing import Any

from django.db import Error
from django.db.backends.postgresql import base


class _PreparingCursor(base.ServerBindingCursor):  # type: ignore[name-defined]
    def execute(self, *args: Any, **kwargs: Any) -> Any:
        """Only for now, or psycopg would remember every other statement with its values."""
        self.connection.prepare_threshold = 1
        try:
            return super().execute(*args, **kwargs)
        finally:
            self.connection.prepare_threshold = None


class DatabaseWrapper(base.DatabaseWrapper):
    _is_pooled = True

    def init_connection_state(self) -> None:
        super().init_connection_state()
        # A pooler greets its clients with a process number of its own making.
        [process] = self.connection.execute("SELECT pg_backend_pid()").fetchone()
        self._is_pooled = process != self.connection.info.backend_pid

    def is_pooled(self) -> bool:
        self.ensure_connection()
        return self._is_pooled

    def preparing_cursor(self) -> Any:
        """For a query that comes often. The session keeps it parsed, and planned if one plan
        suits all values. Both take longer than answering most queries."""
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
        """Outside a transaction, a server-side cursor would stay behind in the session."""
        if self.get_autocommit() and self.is_pooled():
            return self.cursor()
        return super().chunked_cursor()

    def set_autocommit(self, autocommit: bool, *args: Any, **kwargs: Any) -> None:
        """A machine that freezes inside a transaction must not keep its patients locked for ever.

        Each transaction says so itself: poolers refuse or drop the options of a connection.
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
            # No block has been entered that would turn autocommit on again.
            self.close()
            raise
