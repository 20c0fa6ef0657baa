"""What the commands that import files share: their options and their exit status."""

from argparse import ArgumentParser
from pathlib import Path
from typing import IO, Any, get_args

from django.core.management.base import CommandError

from patients.formats.rows import FileRefusedError
from patients.formats.times.parsing import DateOrder
from patients.management.base import DatabaseCommand, team_name

FILE_REFUSED, ROWS_REFUSED = 1, 3


class ImportCommand(DatabaseCommand):
    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("files", nargs="+", type=Path, metavar="FILE")
        parser.add_argument("--patient", metavar="ID", help="owner of rows that name no patient")
        parser.add_argument("--team", type=team_name, help="enrol unknown patients in this team")
        parser.add_argument(
            "--date-order", choices=get_args(DateOrder), help="of dates like 03/04/2026"
        )
        parser.add_argument("--encoding", help="of a table that is not in UTF-8, such as cp1251")

    def handle(self, *, files: list[Path], **options: Any) -> None:
        refused_files = refused_rows = 0
        for path in map(Path, files):
            try:
                with _opened(path) as file:
                    refused_rows += self.import_one(path, file, options)
            except FileRefusedError as error:
                refused_files += 1
                self.stderr.write(f"{path} was refused: {error}")
        if refused_files:
            raise CommandError(
                f"{refused_files} of {len(files)} files refused.", returncode=FILE_REFUSED
            )
        if refused_rows:
            raise CommandError(f"Refusals: {refused_rows}.", returncode=ROWS_REFUSED)

    def import_one(self, path: Path, file: IO[bytes], options: dict[str, Any]) -> int:
        """Return how many refusals there were, or raise FileRefusedError."""
        raise NotImplementedError


def _opened(path: Path) -> IO[bytes]:
    try:
        return path.open("rb")
    except OSError as error:
        raise FileRefusedError(f"it cannot be opened: {error.strerror}") from None
