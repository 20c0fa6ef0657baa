"""This package imports a file and reports on it, for the command, the API and the admin alike.

`import_file` does the work at once, and `start_import` in the background. Unless it is a dry run,
an import is a BulkJob that keeps its file, so that `resume_import` can go on after a crash. The
report is an Import record. Lists of patients are imported by `rosters`.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import IO

from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.utils.dateparse import parse_datetime

from patients.formats.rows import FileRefusedError, Refusal
from patients.identifiers import normalise_identifier
from patients.imports.kinds import IMPORTERS
from patients.imports.options import ImportOptions, fault_in
from patients.imports.reporting import ImportRun, owning_team
from patients.ingest.matching import tidy_inbox
from patients.ingest.samples import Receipt
from patients.jobs import bulk
from patients.jobs.kept_files import keep_file, open_kept_file
from patients.models import BulkJob, Import, Patient

__all__ = ["ImportOptions", "import_file", "resume_import", "start_import"]

_NAME_LENGTH = 255


def import_file(
    file: IO[bytes],
    *,
    name: str,
    options: ImportOptions,
    now: datetime,
    by: User | None = None,
    on_refusal: Callable[[Refusal], object] | None = None,
    on_other_teams: Callable[[list[str]], object] | None = None,
    on_receipt: Callable[[Receipt], object] | None = None,
    only: Patient | None = None,
    path: Path | None = None,
) -> Import:
    """Store a file's readings or recordings. A file that is refused gives a report that says why.

    With `by`, only the patients that user may see are written; the caller checks the team.
    `on_other_teams` is told the patients outside `options.team`, whom the report does not name.
    A dry run stores nothing, not even the report that it returns.
    For recordings, `on_receipt` is told what became of each, and with `only` the samples of any
    other patient are refused. An import that is interrupted goes on from a copy of the file, or
    from its `path`.
    """
    options, name = _tidied(options, name)
    record = Import(name=name, by=by, started_at=now)
    run = ImportRun(record, options, on_refusal, on_other_teams, on_receipt, only)
    if options.dry_run or fault_in(options):
        return _read(file, run)
    run.runner = _create_job(name, options, now, by, only)
    with run.runner.working():
        keep_file(run.runner, file, path)
        return _read(file, run)


def start_import(
    file: IO[bytes], *, name: str, options: ImportOptions, now: datetime, by: User
) -> BulkJob:
    """Keep the file and import it in the background. Raise FileRefusedError for bad options."""
    options, name = _tidied(options, name)
    fault = fault_in(options)
    if fault:
        raise FileRefusedError(fault)
    runner = _create_job(name, options, now, by, None)
    with runner.working():
        keep_file(runner, file)
    return bulk.send_to_background(runner)


def resume_import(runner: bulk.Runner) -> None:
    """Do an import that was interrupted or sent to the background, from its kept file."""
    job, asked = runner.job, runner.job.state
    given = json.loads(asked["options"])
    if given["start"]:
        given["start"] = parse_datetime(given["start"])
    options = ImportOptions(**given)
    only = Patient.objects.filter(pk=job.patient_number or 0).first()
    if job.patient_number and not only:
        raise ValidationError("The patient was merged or erased meanwhile.")
    started_at = datetime.fromisoformat(asked["at"])
    record = job.report or Import(name=asked["name"], by=job.by, started_at=started_at)
    with open_kept_file(runner) as file:
        _read(file, ImportRun(record, options, only=only, runner=runner))


def _read(file: IO[bytes], run: ImportRun) -> Import:
    try:
        fault = fault_in(run.options)
        if fault:
            raise FileRefusedError(fault)
        run.record.kind = run.options.kind
        report = IMPORTERS[run.options.kind](file, run)
    except FileRefusedError as error:
        return run.refuse_file(error)
    if run.options.team and not run.options.dry_run:
        # The inbox may hold readings of the patients whom this file has enrolled.
        tidy_inbox(now=run.record.started_at)
    return run.finish(report)


def _tidied(options: ImportOptions, name: str) -> tuple[ImportOptions, str]:
    """Return the options with a normalised identifier, and the file's name as it can be stored."""
    printable = "".join(each if each.isprintable() else "?" for each in name)
    patient = normalise_identifier(options.patient or "") or None
    return replace(options, patient=patient), printable[-_NAME_LENGTH:]


def _create_job(
    name: str, options: ImportOptions, now: datetime, by: User | None, only: Patient | None
) -> bulk.Runner:
    columns = options.columns or ()
    asked = vars(options) | {
        "start": options.start and options.start.isoformat(),
        "columns": dict(columns) if isinstance(columns, Mapping) else list(columns),
    }
    return bulk.create_job(
        BulkJob.Kind.IMPORT,
        now=now,
        # The options are text, since one may hold a NUL, which PostgreSQL's JSON refuses.
        state={"name": name, "options": json.dumps(asked)},
        by=by,
        team=owning_team(options, None, by),
        patient_number=only and only.pk,
    )
