"""The `nightly` command, which forecasts every patient and raises the flags on trends.

With a broker it sends the night's chunks to Celery's workers and waits. Without one it does them
itself. Afterwards it resumes unfinished jobs, such as imports, and tidies the inbox.
"""

import gc
import os
from argparse import ArgumentParser
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from typing import Any

from django.conf import settings
from django.core.management.base import CommandError
from django.utils import timezone

from forecasting.models import Run
from forecasting.nightly.embedded import work_through
from forecasting.nightly.plan import open_run
from forecasting.nightly.schedule import nights_up_to
from forecasting.nightly.summary import progress, summarise
from patients.flags.worklist import patients_by_severity
from patients.ingest.matching import tidy_inbox
from patients.jobs import bulk
from patients.management.base import DatabaseCommand, iso_date
from patients.models import Flag

# This is the exit status if part of the night failed.
PARTIAL = 3
# More processes gain little: SQLite takes one writer at a time, and a fifth of a night is writing.
MAX_DEFAULT_PROCESSES = 4


class Command(DatabaseCommand):
    help = (
        "Forecast every patient and raise flags. Running a night again resumes it, or takes in "
        "late readings. Exits with 3 if part of it failed."
    )
    refuses_unused_sqlite = True

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument(
            "--as-of",
            type=iso_date,
            metavar="DATE",
            help="the last day to use (default: yesterday, after any nights missed)",
        )
        parser.add_argument(
            "--processes",
            type=int,
            default=min(os.cpu_count() or 1, MAX_DEFAULT_PROCESSES),
            help=f"used with no broker; default: one a core, up to {MAX_DEFAULT_PROCESSES}",
        )

    def handle(self, *, as_of: date | None, processes: int, **options: Any) -> None:
        if self._called_from_command_line:  # type: ignore[attr-defined]
            # Hide all that is loaded so far from the garbage collector. It stays until the end
            # anyway, and this speeds up collections, forks and the exit.
            gc.freeze()
        now = timezone.now()
        nights = [as_of] if as_of else nights_up_to(timezone.localdate(now) - timedelta(1))
        statuses = {self._run(night, processes).status for night in nights}
        # Resume unfinished jobs, as the site may run no server or scheduler that would. This comes
        # after the night, because flags must not wait.
        if settings.CELERY_BROKER_URL:
            bulk.dispatch_pending_jobs()
        else:
            bulk.run_pending_jobs()
        tidy_inbox(now=timezone.now())
        if Run.Status.PARTIAL in statuses:
            raise CommandError(
                "Part of the night failed. Run it again once mended.", returncode=PARTIAL
            )

    def _run(self, as_of: date, processes: int) -> Run:
        run = open_run(as_of, now=timezone.now())
        self._shown = ""
        self._show_progress(run)
        if settings.CELERY_BROKER_URL:
            # Celery is slow to load, and only a site with a broker needs it.
            from forecasting.tasks import wait_for_workers

            wait_for_workers(run, on_poll=lambda: self._show_progress(run), say=self.say)
        else:
            work_through(run, after_chunk=lambda: self._show_progress(run), processes=processes)
        for line in _report(run, now=timezone.now()):
            self.stdout.write(line)
        return run

    def _show_progress(self, run: Run) -> None:
        chunks = progress(run)
        line = f"{run}: {chunks.done} of {chunks.total} chunks done"
        if line != self._shown:
            # On a terminal each line replaces the last; a log keeps them all.
            is_last = chunks.done + chunks.failed == chunks.total
            self.say(line, ending="\r" if self.stderr.isatty() and not is_last else "\n")
            self._shown = line


def _report(run: Run, *, now: datetime) -> Iterator[str]:
    """Yield the lines that sum up a night."""
    summary = summarise(run)
    yield f"{run}: {run.status}"
    yield (
        f"  {summary.forecasts} forecasts for {summary.patients_forecast} "
        f"of {summary.patients} patients"
    )
    if summary.without_forecast:
        yield f"  Not forecast, by measure and method: {_counts(summary.without_forecast)}"
    if summary.recordings_analysed:
        yield f"  {summary.recordings_analysed} recordings analysed"
    for each in summary.accuracy:
        yield (
            f"  {each.forecasts} {each.measure} forecasts came due: the 8-day mean was off by "
            f"{each.mean_mae}, the baseline by {each.baseline_mean_mae}"
        )
    if run.is_newest():
        raised = Flag.objects.filter(raised_at__gte=run.started_at).count()
        waiting = _counts(patients_by_severity(now=now)) or "none"
        yield f"  {raised} new flags. Patients on the worklist: {waiting}"
    else:
        yield "  Flags were left alone, because a later night has run."
    for failure in summary.failures:
        yield f"  {failure.patient}: {failure.reason}" if failure.patient else f"  {failure.reason}"


def _counts(counts: dict[str, int]) -> str:
    return ", ".join(f"{count} {name.replace('_', ' ')}" for name, count in counts.items())
