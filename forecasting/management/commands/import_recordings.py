from argparse import ArgumentParser, ArgumentTypeError
from datetime import datetime
from pathlib import Path
from typing import Any

from django.core.management.base import CommandError
from django.utils import timezone

from forecasting.recordings.analyses import analyse_on_arrival
from patients.formats.recordings import read_recordings
from patients.formats.rows import FileRefusedError, RowError
from patients.formats.times import parse_time
from patients.management.base import DatabaseCommand, team_name
from patients.recordings import store_recordings

FILE_REFUSED, ROWS_REFUSED = 1, 3


class Command(DatabaseCommand):
    help = (
        "Store or extend core-temperature and beat recordings. Core temperature is analysed at "
        "once. Exits with 3 if samples were refused, 1 if a file was."
    )

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("files", nargs="+", type=Path, metavar="FILE")
        parser.add_argument("--patient", metavar="ID", help="owner of rows that name no patient")
        parser.add_argument("--team", type=team_name, help="enrol unknown patients in this team")
        parser.add_argument("--recording", metavar="NAME", help="default: the file's name")
        parser.add_argument(
            "--start",
            type=_time,
            metavar="TIME",
            help="of second 0; without it, samples count as fresh",
        )
        parser.add_argument("--date-order", choices=["dmy", "mdy"], help="of dates like 03/04/2026")

    def handle(self, *, files: list[Path], **options: Any) -> None:
        statuses = [self._import(Path(path), options) for path in files]
        if FILE_REFUSED in statuses:
            raise CommandError("A file was refused.", returncode=FILE_REFUSED)
        if ROWS_REFUSED in statuses:
            raise CommandError("Some samples were refused.", returncode=ROWS_REFUSED)

    def _import(self, path: Path, options: dict[str, Any]) -> int:
        try:
            with path.open("rb") as file:
                found = read_recordings(
                    file,
                    patient=options["patient"],
                    recording=options["recording"] or path.stem[:64],
                    date_order=options["date_order"],
                )
        except (OSError, FileRefusedError) as error:
            self.stderr.write(f"{path} was refused: {getattr(error, 'strerror', None) or error}")
            return FILE_REFUSED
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
        return ROWS_REFUSED if receipt.refusals or receipt.problems else 0


def _time(text: str) -> datetime:
    try:
        return parse_time(text)
    except RowError:
        raise ArgumentTypeError("write it as in 2026-03-04T08:30:00+01:00") from None
