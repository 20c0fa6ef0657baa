"""The base class and the argument types that the project's commands share."""

from argparse import ArgumentTypeError
from datetime import date
from pathlib import Path
from typing import Any

from django.conf import settings
from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.core.management.base import BaseCommand, CommandError
from django.db import connection
from django.db.migrations.executor import MigrationExecutor

from patients.flags import outbox
from patients.models import CareTeam, Patient
from patients.refusals import quoted

MAX_PROCESSES = 256


class DatabaseCommand(BaseCommand):
    """A DatabaseCommand needs a migrated database. Only its results go to standard output."""

    # Django's checks import every view, which triples the time to start.
    requires_system_checks: list[str] = []
    requires_migrations_checks = True
    # Set this in commands that cron runs. In production they then fail on a SQLite database with no
    # user or patient, where succeeding would hide that DATABASE_URL has been lost.
    refuses_unused_sqlite = False

    def check_migrations(self) -> None:
        executor = MigrationExecutor(connection)
        if executor.migration_plan(executor.loader.graph.leaf_nodes()):
            raise CommandError("The database is new or out of date. Run `telehealth migrate`.")

    def execute(self, *args: Any, **options: Any) -> Any:
        if settings.PRODUCTION and connection.vendor == "sqlite":
            self._check_sqlite_is_meant()
        try:
            return super().execute(*args, **options)
        except ValidationError as error:
            raise CommandError(" ".join(error.messages)) from None
        finally:
            outbox.deliver_pending_webhooks()

    def _check_sqlite_is_meant(self) -> None:
        """Refuse to run in production on a SQLite database that may only be a fallback."""
        database = Path(connection.settings_dict["NAME"])
        if not (database.exists() and connection.introspection.table_names()):
            raise CommandError(
                f"DATABASE_URL is not set, and there is no database in {database}. Set it or, "
                "only for a new site on SQLite, run `telehealth migrate`."
            )
        if self.refuses_unused_sqlite and not (User.objects.exists() or Patient.objects.exists()):
            raise CommandError(
                f"DATABASE_URL is not set, and {database} has no user and no patient. "
                "Is this site's data in PostgreSQL?"
            )

    def say(self, message: str, *, ending: str = "\n") -> None:
        """Write a message to standard error, without the red of an error."""
        self.stderr.write(message, style_func=str, ending=ending)


def iso_date(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise ArgumentTypeError(f"{quoted(text)} is not a date like 2026-03-04") from None


def process_count(text: str) -> int:
    """Parse a number of processes. The limit stops a typing error from halting the machine."""
    count = int(text)
    if count > MAX_PROCESSES:
        raise ArgumentTypeError(f"give at most {MAX_PROCESSES} processes")
    return count


def team_name(text: str) -> str:
    name, longest = text.strip(), CareTeam._meta.get_field("name").max_length or 0
    if not (0 < len(name) <= longest and name.isprintable()):
        raise ArgumentTypeError(f"a team's name has 1 to {longest} printable characters")
    return name
