"""The `telehealth migrate` command: Django's, with a guard for production.

No other command creates a production site's SQLite database, so this is where a lost DATABASE_URL
must be caught.
"""

from pathlib import Path
from typing import Any

from django.conf import settings
from django.core.management.base import CommandError
from django.core.management.commands import migrate
from django.db import connection

from telehealth.home import POSTGRESQL_MARK, has_used_postgresql


class Command(migrate.Command):
    def execute(self, *args: Any, **options: Any) -> Any:
        if settings.PRODUCTION and connection.vendor == "sqlite":
            self._create_if_new(Path(connection.settings_dict["NAME"]))
        return super().execute(*args, **options)

    def _create_if_new(self, database: Path) -> None:
        """Create the file for a new site, or refuse if the site's data is evidently elsewhere."""
        if database.exists() and connection.introspection.table_names():
            return
        if has_used_postgresql(settings.HOME):
            raise CommandError(
                "DATABASE_URL is not set, but this site has used PostgreSQL, so no new, empty "
                "SQLite database was created. Set DATABASE_URL. To start afresh on SQLite, move "
                f"{POSTGRESQL_MARK} and the .dump backups out of {settings.HOME}."
            )
        if settings.CELERY_BROKER_URL:
            raise CommandError(
                "CELERY_BROKER_URL is set and DATABASE_URL is not, so no new, empty SQLite "
                "database was created. Workers need PostgreSQL: set DATABASE_URL."
            )
        self.stderr.write(f"DATABASE_URL is not set: starting a new, empty site in {database}.")
        database.touch()
        database.chmod(0o600)
