"""The `import_readings` command, which stores the home readings in files."""

from argparse import ArgumentParser
from pathlib import Path
from typing import IO, Any

from patients.formats.rows import ENTRIES
from patients.formats.tables.columns import NAMEABLE
from patients.management.importing import ReportingCommand


class Command(ReportingCommand):
    help = (
        "Store home readings from tables (CSV, TSV, xlsx), Apple Health exports and FHIR R4 JSON. "
        "Exits with 3 if rows were refused, 1 if a file was."
    )

    nameable = ", ".join(NAMEABLE)

    def add_arguments(self, parser: ArgumentParser) -> None:
        super().add_arguments(parser)
        parser.add_argument(
            "--entry", choices=ENTRIES, help="how readings were entered, if rows do not say"
        )
        parser.add_argument(
            "--identifier-system",
            metavar="URI",
            help="in FHIR, the system of the clinic's identifiers; 'id' if Patients' ids are those",
        )
        parser.add_argument(
            "--source", metavar="NAME", help="in FHIR, the server whose ids the Observations have"
        )

    def import_one(self, path: Path, file: IO[bytes], options: dict[str, Any]) -> int:
        own = {name: options[name] for name in ("entry", "identifier_system", "source")}
        record = self.run_import(path, file, self.chosen(options, **own))
        counts = [f"{record.new} new", f"{record.known} already known"]
        if record.corrected or record.withdrawn:
            counts += [f"{record.corrected} corrected", f"{record.withdrawn} withdrawn"]
        counts += [f"{record.skipped} skipped", f"{record.refused} refused"]
        self.sum_up(record, f"{path}: {', '.join(counts)}")
        return record.refused
