import gc
from argparse import ArgumentParser
from pathlib import Path
from typing import IO, Any

from django.utils import timezone

from patients.formats.rows import ENTRIES, FileRefusedError
from patients.formats.tables.columns import NAMEABLE
from patients.imports import ImportOptions, import_file
from patients.management.importing import ImportCommand
from patients.models import Import
from patients.refusals import quoted

_PASSED_ON = ("patient", "team", "date_order", "dry_run", "entry", "encoding")
_NAMES_SHOWN = 20


class Command(ImportCommand):
    help = (
        "Store home readings from tables (CSV, TSV, xlsx), Apple Health exports and FHIR R4 JSON. "
        "Exits with 3 if rows were refused, 1 if a file was."
    )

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
            f"Meanings: {', '.join(NAMEABLE)}",
        )
        parser.add_argument("--entry", choices=ENTRIES, help="of rows that do not say")
        parser.add_argument("--dry-run", action="store_true", help="report, but store nothing")

    def import_one(self, path: Path, file: IO[bytes], options: dict[str, Any]) -> int:
        chosen = ImportOptions(
            time_zone=options["timezone"],
            columns=options["column"],
            **{name: options[name] for name in _PASSED_ON},
        )
        # Rows are many and short-lived. Without this, each collection walks all of Django too.
        gc.freeze()
        self.say(f"Reading {path}")
        record = import_file(
            file,
            name=path.name,
            options=chosen,
            now=timezone.now(),
            on_refusal=lambda row: self.stderr.write(f"line {row.line}: {row.reason}"),
            on_other_teams=self._name_others,
        )
        if record.status == Import.Status.FILE_REFUSED:
            raise FileRefusedError(record.error)
        self._report(path, record, dry_run=chosen.dry_run)
        return record.refused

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
