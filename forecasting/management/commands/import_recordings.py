"""The `import_recordings` command, which stores and checks wearables' recordings from files."""

from argparse import ArgumentParser, ArgumentTypeError
from datetime import datetime
from pathlib import Path
from typing import IO, Any

from django.core.exceptions import ValidationError

from patients.formats.recordings.names import NAMEABLE
from patients.imports.options import parse_start
from patients.ingest.samples import Receipt
from patients.management.importing import ReportingCommand
from patients.models import Import


class Command(ReportingCommand):
    help = (
        "Store or extend core-temperature and beat recordings, and check them at once. "
        "Exits with 3 if samples were refused, 1 if a file was."
    )
    # These are the meanings that --column accepts, as text for its help.
    nameable = f"{', '.join(NAMEABLE)}, or a feature's name such as pep_ms"

    def add_arguments(self, parser: ArgumentParser) -> None:
        super().add_arguments(parser)
        parser.add_argument("--recording", metavar="NAME", help="default: the file's name")
        parser.add_argument(
            "--start",
            type=_time,
            metavar="TIME",
            help="the time of second 0; without it, samples count as just measured",
        )

    def import_one(self, path: Path, file: IO[bytes], options: dict[str, Any]) -> int:
        """Import one file, print its summary, and return the number of rows refused."""
        own = {name: options[name] for name in ("recording", "start")}
        chosen = self.chosen(options, kind=Import.Kind.RECORDINGS, **own)
        receipts: list[Receipt] = []
        record = self.run_import(path, file, chosen, on_receipt=receipts.append)
        self.sum_up(
            record,
            f"{path}: {len(receipts[0].appended)} recordings, {record.new} new samples, "
            f"{record.known} already known, {record.refused} rows refused",
        )
        return record.refused


def _time(text: str) -> datetime:
    try:
        return parse_start(text)
    except ValidationError as error:
        raise ArgumentTypeError(error.message) from None
