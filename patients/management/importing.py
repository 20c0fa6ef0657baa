"""The base classes of the commands that import files, with their options and exit status."""

import gc
from argparse import ArgumentParser
from pathlib import Path
from typing import IO, Any, get_args

from django.core.management.base import CommandError
from django.utils import timezone

from patients.formats.rows import FileRefusedError
from patients.formats.times.parsing import DateOrder
from patients.imports import ImportOptions, import_file
from patients.management.base import DatabaseCommand, team_name
from patients.models import Import
from patients.refusals import quoted

# These are exit statuses.
FILE_REFUSED, ROWS_REFUSED = 1, 3

# These options have the same names in ImportOptions.
_PASSED_ON = ("patient", "team", "date_order", "dry_run", "encoding")
_NAMES_SHOWN = 20


class ImportCommand(DatabaseCommand):
    """An ImportCommand passes each of its files to `import_one`, and sums up the refusals."""

    takes_an_owner = True
    """Whether the command offers --patient, for files whose rows name no patient."""

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("files", nargs="+", type=Path, metavar="FILE")
        if self.takes_an_owner:
            parser.add_argument(
                "--patient", metavar="ID", help="the patient for rows that name none"
            )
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


class ReportingCommand(ImportCommand):
    """A ReportingCommand imports through `import_file`, and so stores a report on each file."""

    nameable = ""
    """The meanings that --column accepts, as text for its help."""

    def add_arguments(self, parser: ArgumentParser) -> None:
        super().add_arguments(parser)
        parser.add_argument(
            "--timezone", metavar="ZONE", help="for times with no offset and for new patients"
        )
        parser.add_argument(
            "--column",
            action="append",
            metavar="MEANING=HEADER",
            help="say what a column holds, by its header or as in '#3'; may be repeated. "
            f"Meanings: {self.nameable}",
        )
        parser.add_argument("--dry-run", action="store_true", help="report, but store nothing")

    def chosen(self, options: dict[str, Any], **own: Any) -> ImportOptions:
        """Return the options that all such commands share, together with this command's `own`."""
        shared = {name: options[name] for name in _PASSED_ON}
        return ImportOptions(
            time_zone=options["timezone"], columns=options["column"], **shared, **own
        )

    def run_import(
        self, path: Path, file: IO[bytes], chosen: ImportOptions, **hooks: Any
    ) -> Import:
        """Import the file and say how it was read, or raise FileRefusedError."""
        # Hide the objects that exist so far from the garbage collector. The many short-lived rows
        # trigger collections, which would otherwise scan all of Django's objects too.
        gc.freeze()
        self.say(f"Reading {path}")
        record = import_file(
            file,
            name=path.name,
            options=chosen,
            now=timezone.now(),
            on_refusal=lambda row: self.stderr.write(f"line {row.line}: {row.reason}"),
            on_other_teams=self._name_others,
            path=path,
            **hooks,
        )
        if record.status == Import.Status.FILE_REFUSED:
            raise FileRefusedError(record.error)
        for topic, text in record.layout.items():
            self.say(f"  {topic}: {text}")
        for note in record.notes:
            self.say(f"  {note}")
        return record

    def sum_up(self, record: Import, counts: str) -> None:
        """Write the file's one line of results to standard output."""
        dry = "" if record.pk else " (dry run: nothing was stored)"
        self.stdout.write(f"{counts}; {record.enrolled} patients enrolled{dry}")

    def _name_others(self, patients: list[str]) -> None:
        names = ", ".join(map(quoted, patients[:_NAMES_SHOWN]))
        more = ", …" if len(patients) > _NAMES_SHOWN else ""
        self.stderr.write(f"In another team: {names}{more}")


def _opened(path: Path) -> IO[bytes]:
    try:
        return path.open("rb")
    except OSError as error:
        raise FileRefusedError(f"it cannot be opened: {error.strerror}") from None
