from argparse import ArgumentParser, ArgumentTypeError
from datetime import datetime
from pathlib import Path
from typing import IO, Any

from django.utils import timezone

from forecasting.recordings.analyses import analyse_on_arrival
from patients.formats.recordings.reader import read_recordings
from patients.formats.times.parsing import parse_time
from patients.ingest import store_recordings
from patients.management.importing import ImportCommand
from patients.refusals import RowError


class Command(ImportCommand):
    help = (
        "Store or extend core-temperature and beat recordings. Core temperature is analysed at "
        "once. Exits with 3 if samples were refused, 1 if a file was."
    )

    def add_arguments(self, parser: ArgumentParser) -> None:
        super().add_arguments(parser)
        parser.add_argument("--recording", metavar="NAME", help="default: the file's name")
        parser.add_argument(
            "--start",
            type=_time,
            metavar="TIME",
            help="of second 0; without it, samples count as fresh",
        )

    def import_one(self, path: Path, file: IO[bytes], options: dict[str, Any]) -> int:
        found = read_recordings(
            file,
            patient=options["patient"],
            recording=options["recording"] or path.stem[:64],
            date_order=options["date_order"],
            encoding=options["encoding"],
        )
        now = timezone.now()
        receipt = store_recordings(found, now=now, start=options["start"], team=options["team"])
        analyse_on_arrival((each.recording for each in receipt.appended), now=now)
        if any(each.new and not each.recording.start for each in receipt.appended):
            self.say("With no --start, samples count as just measured, and may raise flags.")
        for note in receipt.notes:
            self.say(note)
        for problem in (
            *(f"line {r.line}: {r.reason}" for r in receipt.refusals),
            *receipt.problems,
        ):
            self.stderr.write(problem)
        self.stdout.write(
            f"{path}: {len(receipt.appended)} recordings, {sum(a.new for a in receipt.appended)} "
            f"new samples, {sum(a.known for a in receipt.appended)} already known, "
            f"{len(receipt.refusals)} rows refused"
        )
        return len(receipt.refusals) + len(receipt.problems)


def _time(text: str) -> datetime:
    try:
        return parse_time(text)
    except RowError:
        raise ArgumentTypeError("write it as in 2026-03-04T08:30:00+01:00") from None
