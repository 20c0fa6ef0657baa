import gc
from argparse import ArgumentParser
from pathlib import Path
from typing import Any, get_args

from django.core.management.base import CommandError
from django.utils import timezone

from patients.formats.columns import NAMEABLE
from patients.formats.rows import ENTRIES, quoted
from patients.formats.times import DateOrder
from patients.imports import ImportOptions, import_file
from patients.management.base import DatabaseCommand, team_name
from patients.models import Import

FILE_REFUSED, ROWS_REFUSED = 1, 3
_NAMES_SHOWN = 20


class Command(DatabaseCommand):
    help = (
        "Store home readings from tables (CSV, TSV, xlsx), Apple Health exports and FHIR R4 JSON. "
        "Exits with 3 if rows were refused, 1 if a file was."
    )

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("files", nargs="+", type=Path, metavar="FILE")
        parser.add_argument("--patient", metavar="ID", help="owner of rows that name no patient")
        parser.add_argument("--team", type=team_name, help="enrol unknown patients in this team")
        parser.add_argument(
            "--timezone", metavar="ZONE", help="for times with no offset and for new patients"
        )
        parser.add_argument(
            "--date-order", choices=get_args(DateOrder), help="of dates like 03/04/2026"
        )
        parser.add_argument(
            "--column",
            action="append",
            metavar="MEANING=HEADER",
            help=f"say what a column holds; may be repeated. Meanings: {', '.join(NAMEABLE)}",
        )
        parser.add_argument("--entry", choices=ENTRIES, help="of rows that do not say")
        parser.add_argument("--dry-run", action="store_true", help="report, but store nothing")

    def handle(self, *, files: list[Path], **given: Any) -> None:
        options = ImportOptions(
            patient=given["patient"],
            team=given["team"],
            time_zone=given["timezone"],
            date_order=given["date_order"],
            columns=given["column"],
            dry_run=given["dry_run"],
            entry=given["entry"],
        )
        options.validate()
        # Rows are many and short-lived. Without this, each collection walks all of Django too.
        gc.freeze()
        refused_files = refused_rows = 0
        for path in map(Path, files):
            record = self._import(path, options)
            refused_rows += record.refused
            if record.status == Import.Status.FILE_REFUSED:
                refused_files += 1
                self.stderr.write(f"{path} was refused: {record.error}")
            else:
                self._report(path, record, dry_run=options.dry_run)
        if refused_files:
            raise CommandError(
                f"{refused_files} of {len(files)} files refused.", returncode=FILE_REFUSED
            )
        if refused_rows:
            raise CommandError(f"Rows refused: {refused_rows}.", returncode=ROWS_REFUSED)

    def _import(self, path: Path, options: ImportOptions) -> Import:
        try:
            file = path.open("rb")
        except OSError as error:
            reason = f"it cannot be opened: {error.strerror}"
            return Import(status=Import.Status.FILE_REFUSED, error=reason)
        self.say(f"Reading {path}")
        with file:
            return import_file(
                file,
                name=path.name,
                options=options,
                now=timezone.now(),
                on_refusal=lambda row: self.stderr.write(f"line {row.line}: {row.reason}"),
                on_other_teams=self._name_others,
            )

    def _name_others(self, patients: list[str]) -> None:
        names = ", ".join(map(quoted, patients[:_NAMES_SHOWN]))
        self.stderr.write(f"In another team: {names}{', …' * (len(patients) > _NAMES_SHOWN)}")

    def _report(self, path: Path, record: Import, *, dry_run: bool) -> None:
        for topic, text in record.layout.items():
            self.say(f"  {topic}: {text}")
        for note in record.notes:
            self.say(f"  {note}")
        revised = f"{record.corrected} corrected, {record.withdrawn} withdrawn, "
        self.stdout.write(
            f"{path}: {record.new} new, {record.known} already known, "
            + (revised if record.corrected or record.withdrawn else "")
            + f"{record.skipped} skipped, {record.refused} refused; "
            + f"{record.enrolled} patients enrolled"
            + (" (dry run: nothing was stored)" if dry_run else "")
        )
