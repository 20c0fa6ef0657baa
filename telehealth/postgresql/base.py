"""Django's PostgreSQL backend, with nothing kept in the session, so that it works behind a pooler
such as PgBouncer, which may give each transaction to another session."""

from typing import Any

from django.db import Error
from django.db.backends.postgresql import base


class DatabaseWrapper(base.DatabaseWrapper):
    def is_pooled(self) -> bool:
        """A pooler greets its clients with a process number of its own making."""
        with self.cursor() as cursor:
            cursor.execute("SELECT pg_backend_pid() <> %s", [self.connection.info.backend_pid])
            return bool(cursor.fetchone()[0])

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
