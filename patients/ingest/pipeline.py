"""Rows to the database, one batch and one transaction at a time."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime

from django.contrib.auth.models import User
from django.db import transaction

from patients.arrays import Mask
from patients.formats.blocks import RowBlock
from patients.formats.rows import Parsed, Refusal, Retraction, Row, Skipped
from patients.ingest.former_identifiers import readdressed
from patients.ingest.job import IngestReport, Job
from patients.ingest.placing import Placing
from patients.ingest.sourcing import settle_sources
from patients.ingest.storing import store_readings
from patients.ingest.subjects import Named, follow_moves, implied_retractions
from patients.ingest.versions import store_versions
from patients.models import Import, Reading

# Each batch is one transaction of a second or two, so an import does not keep the API waiting.
# Smaller ones would write the same series and index pages again and again.
BATCH_ROWS = 200_000
# Their keys are listed in queries, and SQLite allows 32,766 parameters.
_BATCH_PATIENTS = 20_000
# A row with a version is stored through the ORM, and counts as this many.
_COST_OF_A_VERSION = 80

Batch = list[Parsed | RowBlock]


def ingest(
    rows: Iterable[Parsed | RowBlock],
    *,
    source: Reading.Source,
    now: datetime,
    on_refusal: Callable[[Refusal], object],
    team: str | None = None,
    time_zone: str | None = None,
    dry_run: bool = False,
    by: User | None = None,
    imported_by: Import | None = None,
    entry: str | None = None,
    on_batch: Callable[[IngestReport], object] | None = None,
) -> IngestReport:
    """Store the rows that are new. Running it again after an interruption is safe.

    Unknown patients are enrolled in `team`, or refused without one. Times with no offset are
    read in `time_zone`, or else in the patient's own. With `by`, only the patients that user
    may see are written. `entry` is for the rows that do not say how they were entered.
    `on_batch` is called inside each batch's transaction, with the counts so far.
    """
    job = Job(source, now, team, time_zone, dry_run, by, imported_by, entry)
    for batch in _batches(rows):
        with transaction.atomic():
            refusals = _store(batch, job)
            job.report.refused += len(refusals)
            if on_batch:
                on_batch(job.report)
            transaction.set_rollback(dry_run)
        for refusal in sorted(refusals, key=lambda refusal: refusal.line):
            on_refusal(refusal)
    return job.report


def _batches(rows: Iterable[Parsed | RowBlock]) -> Iterator[Batch]:
    batch: Batch = []
    size, patients = 0, set()
    for item in rows:
        batch.append(item)
        if isinstance(item, RowBlock):
            size += len(item)
            patients.update(item.patients.tolist())
        elif isinstance(item, Row | Retraction):
            size += _COST_OF_A_VERSION if item.version else 1
            patients.add(item.patient)
        else:
            size += 1
            if isinstance(item, Refusal):
                patients.add(item.patient)
        if size >= BATCH_ROWS or len(patients) >= _BATCH_PATIENTS:
            yield batch
            batch, size, patients = [], 0, set()
    if batch:
        yield batch


def _store(batch: Batch, job: Job) -> list[Refusal]:
    for item in batch:
        if isinstance(item, Skipped):
            job.report.count_skipped(item)
    unversioned = [item for item in batch if isinstance(item, Row) and not item.version]
    blocks = [item for item in batch if isinstance(item, RowBlock)]
    plain = RowBlock.joined([RowBlock.of(unversioned), *blocks])
    named = [item for item in batch if isinstance(item, Row | Retraction) and item.version]
    resolved = _resolve(named, job) if named else []
    versioned = [item for item in resolved if isinstance(item, Row)]
    retractions = [item for item in resolved if isinstance(item, Retraction)]
    refusals = [item for item in (*batch, *resolved) if isinstance(item, Refusal)]

    placing = Placing(job, [plain, block := RowBlock.of(versioned)], retractions)
    placing.note_teams({each.patient for each in refusals} - {""})
    # Corrections go first: a false reading still on a reviewed flag could hide a new one.
    readings, accepted = placing.place(block)
    placed = list(itertools.compress(versioned, accepted))
    changed, doubted = store_versions(
        readings, placed, placing.retractions(), placing.patients, job
    )
    refusals += doubted
    refusals += _partly_stored(versioned, accepted)
    readings, accepted = placing.place(plain)
    changed |= store_readings(readings, placing.patients, job)
    refusals += _partly_stored(unversioned, accepted[: len(unversioned)])
    if job.imported_by and (unlisted := changed - job.changed_patients):
        job.imported_by.patients.add(*unlisted)
    job.changed_patients.update(changed)
    return placing.refusals + refusals


def _resolve(named: list[Named], job: Job) -> list[Named | Refusal]:
    """Give each version its source and patient, and add the retractions that it implies."""
    named, doubts = settle_sources(list(readdressed(named, job)), job)
    followed = list(follow_moves(named, job))
    rows = [item for item in followed if isinstance(item, Row)]
    return [*doubts, *followed, *implied_retractions(rows, job)]


def _partly_stored(rows: list[Row], accepted: Mask) -> list[Refusal]:
    return [
        Refusal(row.line, f"{row.fault}; the rest of the row was stored")
        for row, kept in zip(rows, accepted, strict=True)
        if kept and row.fault
    ]
