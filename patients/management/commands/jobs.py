"""The `jobs` command, which lists the unfinished jobs, or resumes them."""

from argparse import ArgumentParser
from typing import Any

from django.core.management.base import CommandError
from django.utils import timezone

from patients.jobs import bulk
from patients.management.base import DatabaseCommand
from patients.models import BulkJob

# The exit status if a job that was to be resumed is not done.
NOT_DONE = 3


class Command(DatabaseCommand):
    help = (
        "Show the unfinished jobs, such as imports, merges and erasures, or resume them. "
        "Exits with 3 if one that was to be resumed is not done."
    )

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument(
            "--resume",
            nargs="*",
            type=int,
            metavar="JOB",
            help="run these jobs here, or all; a process that has one stops after its step",
        )

    def handle(self, *, resume: list[int] | None, **options: Any) -> None:
        # `resume` is None without --resume, and an empty list if --resume names no job.
        known = BulkJob.objects.order_by("pk")
        keys = sorted(resume or known.unfinished().values_list("pk", flat=True))
        unknown = [key for key in keys if not known.filter(pk=key).exists()]
        if unknown:
            raise CommandError(f"There is no job {unknown[0]}.")
        if not keys:
            self.say("No job is unfinished.")
        for key in keys:
            if resume is not None:
                bulk.try_to_run(key, by_force=True)
            job = known.get(pk=key)
            status = job.status_at(timezone.now())
            self.stdout.write(f"{job}, {job.kind}: {status}, {job.progress}. {job.message}".strip())
        not_done = known.filter(pk__in=keys).exclude(status=BulkJob.Status.DONE)
        if resume is not None and not_done.exists():
            raise CommandError("Not every job is done.", returncode=NOT_DONE)
