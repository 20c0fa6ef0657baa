"""The `import_patients` command, which enrols or updates the patients on a roster."""

from argparse import ArgumentParser
from pathlib import Path
from typing import IO, Any

from django.utils import timezone

from patients.imports.rosters import RosterOptions, import_roster
from patients.management.importing import ImportCommand
from patients.refusals import quoted

# These options have the same names in RosterOptions.
_PASSED_ON = ("team", "date_order", "dry_run", "encoding")


class Command(ImportCommand):
    help = (
        "Enrol or update patients from a roster (CSV, TSV, xlsx) with the column patient, and any "
        "of name, birth_date, phone, team, care_plan, time_zone and the limits' names. "
        "Exits with 3 if rows were refused, 1 if a file was."
    )
    takes_an_owner = False

    def add_arguments(self, parser: ArgumentParser) -> None:
        super().add_arguments(parser)
        parser.add_argument(
            "--timezone", metavar="ZONE", help="for new patients whose row gives none"
        )
        parser.add_argument(
            "--column",
            action="append",
            metavar="MEANING=HEADER",
            help="say what a column holds, as in phone=Contact or ignore=Ward; may be repeated",
        )
        parser.add_argument("--dry-run", action="store_true", help="report, but store nothing")

    def import_one(self, path: Path, file: IO[bytes], options: dict[str, Any]) -> int:
        chosen = RosterOptions(
            time_zone=options["timezone"],
            columns=options["column"] or (),
            **{name: options[name] for name in _PASSED_ON},
        )
        self.say(f"Reading {path}")
        report = import_roster(file, chosen, now=timezone.now(), path=path)
        for refusal in report.refusals:
            self.stderr.write(f"line {refusal.line}: {refusal.reason}")
        for topic, text in report.layout.items():
            self.say(f"  {topic}: {text}")
        for each in report.updates:
            self.say(f"  {quoted(each.patient)}: {each.what}")
        for note in report.notes:
            self.say(f"  {note}")
        counts = ", ".join(f"{count} {name}" for name, count in report.counts.items())
        dry_run_remark = " (dry run: nothing was stored)" if chosen.dry_run else ""
        self.stdout.write(f"{path}: {counts}{dry_run_remark}")
        return len(report.refusals)
