import shutil
import tempfile
from argparse import ArgumentParser
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from django.core.management.base import CommandError
from django.utils import timezone

from patients.formats.plain import PlainTable
from patients.formats.rows import FileRefusedError, quoted
from patients.ingest import IngestReport, ingest
from patients.management.base import DatabaseCommand, team_name
from patients.models import Reading
from patients.models.people import validate_identifier
from patients.zones import validate_time_zone

FILE_REFUSED, ROWS_REFUSED = 1, 3


class Command(DatabaseCommand):
    help = (
        "Store home readings from CSV files with the columns patient, measured_at, systolic, "
        "diastolic, pulse and weight_kg. Exits with 3 if rows were refused, 1 if a file was."
    )

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("files", nargs="+", type=Path, metavar="FILE")
        parser.add_argument("--patient", metavar="ID", help="owner of rows that name no patient")
        parser.add_argument("--team", type=team_name, help="enrol unknown patients in this team")
        parser.add_argument(
            "--timezone", metavar="ZONE", help="for times with no offset and for new patients"
        )
        parser.add_argument("--date-order", choices=["dmy", "mdy"], help="of dates like 03/04/2026")
        parser.add_argument("--dry-run", action="store_true", help="report, but store nothing")

    def handle(self, *, files: list[Path], **options: Any) -> None:
        if options["timezone"] is not None:
            validate_time_zone(options["timezone"])
        if options["patient"] is not None:
            validate_identifier(options["patient"])
        refused_files = refused_rows = 0
        for path in map(Path, files):
            try:
                refused_rows += self._import(path, options).refused
            except FileRefusedError as error:
                refused_files += 1
                self.stderr.write(f"{path} was refused: {error}")
        if refused_files:
            raise CommandError(
                f"{refused_files} of {len(files)} files refused.", returncode=FILE_REFUSED
            )
        if refused_rows:
            raise CommandError(f"Rows refused: {refused_rows}.", returncode=ROWS_REFUSED)

    def _import(self, path: Path, options: dict[str, Any]) -> IngestReport:
        with _open_seekable(path) as file:
            table = PlainTable(file, patient=options["patient"], date_order=options["date_order"])
            self.say(f"Reading {path}")
            if table.ignored_columns:
                self.say(f"Columns not kept: {', '.join(map(quoted, table.ignored_columns))}")
            if table.has_patient_column and options["patient"]:
                self.say("The file has a patient column; --patient fills only its empty cells.")
            report = ingest(
                table,
                source=Reading.Source.FILE,
                now=timezone.now(),
                on_refusal=lambda row: self.stderr.write(f"line {row.line}: {row.reason}"),
                team=options["team"],
                time_zone=options["timezone"],
                dry_run=options["dry_run"],
            )
        if others := report.in_other_teams:
            self.say(
                f"Already enrolled in another team, where they stay: {len(others)} of the "
                f"patients, such as {quoted(min(others))}."
            )
        self.stdout.write(
            f"{path}: {report.new} new, {report.known} already known, {report.skipped} without "
            f"a value, {report.refused} refused; {len(report.enrolled)} patients enrolled"
            + (" (dry run: nothing was stored)" if options["dry_run"] else "")
        )
        return report


@contextmanager
def _open_seekable(path: Path) -> Iterator[BinaryIO]:
    """A file is read more than once, so a pipe is copied first."""
    try:
        file = path.open("rb")
    except OSError as error:
        raise FileRefusedError(f"it cannot be opened: {error.strerror}") from None
    with file:
        if file.seekable():
            yield file
            return
        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(file, copy)
            yield copy
