"""This command writes stored data to standard output as CSV."""

from argparse import ArgumentParser
from contextlib import nullcontext
from datetime import date
from typing import Any

from django.core.management.base import CommandError
from django.db import connection, transaction
from django.utils import timezone

from forecasting.exports import export_forecasts
from forecasting.models import Run
from patients.care.exports import export_flags, export_readings
from patients.care.month_exports import export_months
from patients.management.base import DatabaseCommand, iso_date
from patients.models import AccessRecord
from patients.security import audit, audit_trail


class Command(DatabaseCommand):
    help = "Write readings, forecasts, flags, the monthly report or the audit log as CSV."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("what", choices=["readings", "forecasts", "flags", "access", "months"])
        parser.add_argument(
            "--patients",
            action="store_true",
            help="with months: write a row for each patient and month, with days and minutes",
        )
        parser.add_argument(
            "--as-of", type=iso_date, metavar="DATE", help="the forecasts' night (default: newest)"
        )
        parser.add_argument(
            "--since",
            type=iso_date,
            metavar="DATE",
            help="the audit log's first day (default: all)",
        )

    def handle(
        self,
        *,
        what: str,
        as_of: date | None,
        since: date | None = None,
        patients: bool = False,
        **options: Any,
    ) -> None:
        if since and what != "access":
            raise CommandError("--since is for `export access` alone.")
        if patients and what != "months":
            raise CommandError("--patients is for `export months` alone.")
        action = AccessRecord.Action.AUDIT if what == "access" else AccessRecord.Action.READ
        audit.record("(command)", action, f"export {what}")
        # Behind a connection pooler such as PgBouncer, export within a transaction. Only then can
        # the rows be fetched a few at a time.
        is_pooled = hasattr(connection, "is_pooled") and connection.is_pooled()
        with transaction.atomic() if is_pooled else nullcontext():
            self._export(what, as_of, since, patients)

    def _export(self, what: str, as_of: date | None, since: date | None, by_patient: bool) -> None:
        if what == "forecasts":
            export_forecasts(self.stdout, self._run(as_of))
            return
        if as_of:
            self.say(f"--as-of picks a night's forecasts; all {what} are exported.")
        if what == "readings":
            export_readings(self.stdout)
        elif what == "access":
            records = audit_trail.search(AccessRecord.objects.all(), since=since)
            audit_trail.export_records(self.stdout, records)
        elif what == "months":
            export_months(self.stdout, by_patient=by_patient, now=timezone.now())
        else:
            export_flags(self.stdout, now=timezone.now())

    def _run(self, as_of: date | None) -> Run | None:
        """Return the night of `as_of`, or else the newest. Warn if it is missing or incomplete."""
        run = (Run.objects.filter(as_of=as_of) if as_of else Run.objects.order_by("as_of")).last()
        if run is None and as_of:
            raise CommandError(f"That night has not run. Try `telehealth nightly --as-of {as_of}`.")
        if run is None:
            self.say("No night has run yet. Try `telehealth nightly`.")
        elif run.status != Run.Status.COMPLETE:
            self.say(f"The night of {run.as_of} is {run.status}; forecasts may be missing.")
        return run
