from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from django.conf import settings
from django.core.management.base import CommandError
from django.utils import timezone

from patients.management.base import DatabaseCommand
from patients.models import Patient, Reading
from telehealth.backups import BackupError, back_up, file_name
from telehealth.home import make_home


class Command(DatabaseCommand):
    help = (
        "Copy the database to a file that only you can read, verify it, and print its path. "
        "The site may keep running."
    )
    # The time for a backup is before `migrate`.
    requires_migrations_checks = False

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument(
            "path",
            type=Path,
            nargs="?",
            help="a new file, or a folder to put one in (default: backups in TELEHEALTH_HOME)",
        )

    def handle(self, *, path: Path | None, **options: Any) -> None:
        path = path or make_home(make_home(settings.HOME) / "backups")
        try:
            if path.is_dir():
                path /= file_name(timezone.now())
            rows = back_up(path)
        except (BackupError, OSError) as error:
            raise CommandError(f"No backup was made. {error}") from None
        patients, readings = (rows[model._meta.db_table] for model in (Patient, Reading))
        self.say(f"Verified {rows.total()} rows, with {patients} patients and {readings} readings.")
        self.stdout.write(str(path))
