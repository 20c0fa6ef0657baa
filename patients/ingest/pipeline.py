"""Store parsed rows as readings, in short transactions.

Each step finds the rows' patients and instants (`placing`), then stores the rows that their sender
can correct (`versions`), then the plain ones (`storing`). Live rows of an unknown patient go to the
`inbox`.

Rows are read in large "batches", and each batch is stored in "steps" of one transaction each. A row
that can be corrected has an external id and a `version`, and is called "named". A Retraction
withdraws such a reading.
"""

import itertools
from collections import deque
from collections.abc import Callable, Iterable
from datetime import datetime

import numpy as np
from django.contrib.auth.models import User
from django.db import transaction

from patients.arrays import Mask
from patients.db.steps import Steps
from patients.formats.blocks import RowBlock
from patients.formats.rows import Parsed, Refusal, Retraction, Row, Skipped
from patients.ingest.batches import Batch, batches, fingerprint, steps_of
from patients.ingest.context import IngestContext, IngestReport
from patients.ingest.former_identifiers import readdressed
from patients.ingest.inbox import close_readdressed, keep_unknown
from patients.ingest.placing import Placing
from patients.ingest.sourcing import settle_sources
from patients.ingest.storing import store_readings
from patients.ingest.subjects import (
    ImpliedRetraction,
    Named,
    implied_retractions,
    redirect_moved_versions,
)
from patients.ingest.versions import store_versions
from patients.models import Import, Reading

# Rows read before any is stored. With fewer, a file in order of time would have the same
# series and index pages written again and again.
BATCH_ROWS = 200_000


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
    steps: Steps | None = None,
    so_far: IngestReport | None = None,
) -> IngestReport:
    """Store the rows that are new. Running it again after an interruption is safe.

    Unknown patients are enrolled in `team`, or refused without one. Times with no offset are
    read in `time_zone`, or else in the patient's own. With `by`, only the patients that user
    may see are written. `entry` is for the rows that do not say how they were entered.
    `on_batch` is called inside each of the `steps`, with the counts so far. An import that was
    interrupted gives the last of those as `so_far`, and its stored steps are passed over.
    """
    report, steps = so_far or IngestReport(), steps or Steps()
    context = IngestContext(source, now, team, time_zone, dry_run, by, imported_by, entry, report)
    stored_before = deque(report.steps_stored)
    for batch in batches(rows, BATCH_ROWS):
        for step in steps_of(batch, now):
            # Only an import can be resumed, so only its steps are remembered.
            fingerprints = [fingerprint(step)] if imported_by else []
            # If the file is cut differently this time, storing its rows again does no harm.
            if stored_before and fingerprints == [stored_before.popleft()]:
                continue
            with steps.step():
                refusals = _store(step, context)
                report.refused += len(refusals)
                report.untold = sorted(report.untold + refusals, key=lambda each: each.line)
                report.steps_stored += fingerprints
                if on_batch:
                    on_batch(report)
                if dry_run:
                    transaction.set_rollback(True)
        # Report the batch's refusals in the file's order, unless an earlier attempt got further.
        if not stored_before:
            to_report, report.untold = report.untold, []
            for refusal in to_report:
                on_refusal(refusal)
    return report


def _store(batch: Batch, context: IngestContext) -> list[Refusal]:
    """Store one step's rows, and return the refusals of those that were not stored whole."""
    for item in batch:
        if isinstance(item, Skipped):
            context.report.count_skipped(item)
    unversioned = [item for item in batch if isinstance(item, Row) and not item.version]
    blocks = [item for item in batch if isinstance(item, RowBlock)]
    plain = RowBlock.joined([RowBlock.of(unversioned), *blocks])
    named = [item for item in batch if isinstance(item, Row | Retraction) and item.version]
    resolved = _resolve(named, context) if named else []
    versioned = [item for item in resolved if isinstance(item, Row)]
    retractions = [item for item in resolved if isinstance(item, Retraction)]
    refusals = [item for item in (*batch, *resolved) if isinstance(item, Refusal)]

    versioned_block = RowBlock.of(versioned)
    placing = Placing(context, [plain, versioned_block], retractions)
    placing.note_teams({each.patient for each in refusals} - {""})
    # Store corrections first. A false reading that is still on a reviewed flag could hide a new
    # one.
    readings, accepted = placing.place(versioned_block)
    placed = list(itertools.compress(versioned, accepted))
    changed, doubted = store_versions(
        readings, placed, placing.retractions(), placing.patients, context
    )
    refusals += doubted
    refusals += _partly_stored(versioned, accepted)
    readings, accepted = placing.place(plain)
    changed |= store_readings(readings, placing.patients, context)
    refusals += _partly_stored(unversioned, accepted[: len(unversioned)])
    close_readdressed(placed, context)
    if placing.refusals or refusals:
        _keep_unknown(placing, plain, [*resolved, *refusals], context)
    newly_changed = changed - context.changed_patients
    if context.imported_by and newly_changed:
        context.imported_by.patients.add(*newly_changed)
    context.changed_patients.update(changed)
    return placing.refusals + refusals


def _keep_unknown(
    placing: Placing, plain: RowBlock, named: list[Named | Refusal], context: IngestContext
) -> None:
    """Hand the inbox those rows of a step that were refused because their patient is unknown."""
    is_unknown = np.fromiter(map(placing.is_unknown, plain.patients), bool, len(plain))
    sent = [item for item in named if not isinstance(item, Refusal | ImpliedRetraction)]
    unknown = [item for item in sent if placing.is_unknown(item.patient)]
    ownerless = [item.ownerless for item in named if isinstance(item, Refusal) and item.ownerless]
    keep_unknown(plain[is_unknown], [*unknown, *ownerless], context)


def _resolve(named: list[Named], context: IngestContext) -> list[Named | Refusal]:
    """Give each version its source and patient, and add the retractions that it implies."""
    named, doubts = settle_sources(list(readdressed(named, context)), context)
    redirected = list(redirect_moved_versions(named, context))
    rows = [item for item in redirected if isinstance(item, Row)]
    return [*doubts, *redirected, *implied_retractions(rows, context)]


def _partly_stored(rows: list[Row], accepted: Mask) -> list[Refusal]:
    """Return a refusal for each stored row of which one bad value was left out."""
    return [
        Refusal(row.line, f"{row.fault}; the rest of the row was stored")
        for row, kept in zip(rows, accepted, strict=True)
        if kept and row.fault
    ]
