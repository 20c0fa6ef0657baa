"""The command `telehealth backtest`, which prints a back-test and can save its report.

A back-test replays the stored data, and compares each method's forecasts with what followed.
`forecasting.backtests` runs it. Its `shortfalls` are sentences about what could not be run.
"""

from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Iterable
from datetime import date
from pathlib import Path
from typing import Any, TextIO, cast

from django.core.management.base import CommandError
from rich import box
from rich.console import Console
from rich.progress import track
from rich.table import Table as RichTable
from rich.text import Text

from forecasting import backtests
from forecasting.evaluation.daily.backtest import DEFAULT_STEP_DAYS
from forecasting.evaluation.findings import Table
from forecasting.evaluation.report import html_report
from forecasting.methods.daily.measures import MEASURES
from forecasting.treatment.limit_trials import parse_limit
from patients.formats.spreadsheet import write_csv
from patients.management.base import DatabaseCommand
from patients.measures import PRESSURES
from patients.models import Reading


class Command(DatabaseCommand):
    help = "Replay the stored data and compare forecasting methods. Stores nothing."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("job", choices=["daily", "core", "beats"])
        parser.add_argument("--methods", type=_names, metavar="A,B", help="default: all")
        parser.add_argument("--predictions", type=Path, metavar="FILE", help="write them as CSV")
        parser.add_argument("--report", type=Path, metavar="DIR", help="write an HTML page there")
        parser.add_argument(
            "--measures", type=_names, metavar="A,B", help="daily only; default: both pressures"
        )
        parser.add_argument(
            "--step", type=_days, metavar="DAYS", help=f"daily only; default: {DEFAULT_STEP_DAYS}"
        )
        parser.add_argument(
            "--limit",
            action="append",
            metavar="NAME=VALUE",
            help="daily only: replay as if every care plan had this limit; may be repeated",
        )

    def handle(
        self, *, job: str, predictions: Path | None, report: Path | None, **options: Any
    ) -> None:
        page = report and report / "index.html"
        # A path that cannot be written should fail before the long wait, not after it.
        for path in filter(None, (predictions, page)):
            _open(path, "a").close()
        backtest = self._run(job, options, with_figures=bool(page))

        if predictions:
            with _open(predictions, "w") as file:
                write_csv(file, backtest.prediction_columns, backtest.predictions)
        if page:
            with _open(page, "w") as file:
                contents = _introduction(backtest), backtest.parts, backtest.conclusion
                file.write(html_report(f"Back-test: {job}", *contents))
            self.say(f"The report is {page}")
        if backtest.conclusion:
            self.stdout.write(f"{backtest.conclusion}\n\n")
        for table in backtest.tables:
            self._print(table)
        if not backtest.tables:
            raise CommandError(" ".join(backtest.shortfalls))
        for shortfall in backtest.shortfalls:
            self.say(shortfall)

    def _run(self, job: str, options: dict[str, Any], *, with_figures: bool) -> backtests.Backtest:
        if job != "daily":
            if options["measures"] or options["step"] or options.get("limit"):
                raise CommandError("--measures, --step and --limit belong to `backtest daily`.")
            return backtests.backtest_recordings(
                job, method_names=options["methods"], with_figures=with_figures
            )
        backtests.check_names("measure", options["measures"] or (), MEASURES)
        return backtests.backtest_daily(
            method_names=options["methods"],
            measures=options["measures"] or PRESSURES,
            step_days=options["step"] or DEFAULT_STEP_DAYS,
            with_figures=with_figures,
            track=self._track,
            tried_limits=dict(map(parse_limit, options.get("limit") or ())),
        )

    def _track(self, nights: list[date]) -> Iterable[date]:
        """Return the nights to replay, with a progress bar if standard error is a terminal."""
        self.say(f"Replaying {len(nights)} nights")
        return track(
            nights,
            "",
            console=Console(stderr=True),
            transient=True,
            disable=not self.stderr.isatty(),
        )

    def _print(self, table: Table) -> None:
        grid = RichTable(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        for place, name in enumerate(table.header):
            grid.add_column(Text(name), justify="right" if place else "left", overflow="fold")
        for row in table.rows:
            grid.add_row(*map(Text, row))
        console = Console(width=None if self.stdout.isatty() else 160)
        with console.capture() as capture:
            console.print(Text(table.title, "bold"))
            if table.rows:
                console.print(grid)
            console.print(Text(table.note, "dim"))
        self.stdout.write(capture.get() + "\n")


def _introduction(backtest: backtests.Backtest) -> str:
    sentences = ["Each forecast saw only what had been measured by its time."]
    if Reading.objects.filter(source=Reading.Source.SYNTHETIC).exists():
        sentences.append("The data include synthetic patients.")
    return " ".join([*sentences, *backtest.shortfalls])


def _open(path: Path, mode: str) -> TextIO:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        return cast(TextIO, path.open(mode, encoding="utf-8", newline=""))
    except OSError as error:
        raise CommandError(f"Cannot write {path}: {error.strerror}.") from None


def _names(text: str) -> list[str]:
    """Split a list at its commas, and drop repeated names."""
    return list(dict.fromkeys(name.strip() for name in text.split(",")))


def _days(text: str) -> int:
    if not (text.isdecimal() and 1 <= int(text) <= 365):
        raise ArgumentTypeError("give a number of days from 1 to 365")
    return int(text)
