"""The `telehealth backup` command."""

import signal
from argparse import ArgumentParser
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from threading import current_thread, main_thread
from typing import Any

from django.conf import settings
from django.core.management.base import CommandError
from django.db import DatabaseError, connection
from django.utils import timezone

from patients.management.base import DatabaseCommand
from patients.models import BackupRecord, Patient, Reading
from telehealth.backups import BackupError, back_up, file_name
from telehealth.home import make_home


class Command(DatabaseCommand):
    help = (
        "Copy the database to a file that only you can read, verify it, and print its path. "
        "The site may keep running."
    )
    # A backup is made before `migrate`, so an out-of-date database is welcome.
    requires_migrations_checks = False
    refuses_unused_sqlite = True

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument(
            "path",
            type=Path,
            nargs="?",
            help="a new file, or a folder to put one in (default: backups in TELEHEALTH_HOME)",
        )

    def handle(self, *, path: Path | None, **options: Any) -> None:
        path = path or make_home(make_home(settings.HOME) / "backups")
        began = timezone.now()
        try:
            if path.is_dir():
                path /= file_name(began)
            with _stopping_cleanly():
                rows = back_up(path)
        except (BackupError, OSError) as error:
            raise CommandError(f"No backup was made. {error}") from None
        self._record(began)
        patients, readings = (rows[model._meta.db_table] for model in (Patient, Reading))
        self.say(f"Verified {rows.total()} rows, with {patients} patients and {readings} readings.")
        self.stdout.write(str(path))

    def _record(self, began: datetime) -> None:
        """Tell the site of the backup, for its metrics. The backup is good even if this fails."""
        try:
            # A database that waits for `migrate` may not have the table yet.
            if BackupRecord._meta.db_table in connection.introspection.table_names():
                BackupRecord.objects.create(made_at=began)
        except DatabaseError as error:
            self.say(f"The backup was made, but /metrics will not know of it: {error}")


@contextmanager
def _stopping_cleanly() -> Iterator[None]:
    """Treat a request to stop like Ctrl-C, so that the partial copy is deleted on the way out."""
    before = {}
    for name in ("SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        # Signals reach only the main thread. Under nohup, SIGHUP must stay ignored.
        if (
            number
            and current_thread() is main_thread()
            and signal.getsignal(number) == signal.SIG_DFL
        ):
            before[number] = signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
