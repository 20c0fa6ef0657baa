"""Rows are read in large batches, and each batch is stored in steps."""

import hashlib
from collections.abc import Iterable, Iterator
from datetime import datetime

import numpy as np

from patients.db.steps import COST_OF_A_HARD_ROW, step_rows
from patients.flags.reading_check import FRESH
from patients.formats.blocks import RowBlock
from patients.formats.rows import Parsed, Refusal, Retraction, Row
from patients.instants import instant_us

# Costs are in rows that come as arrays and are history, which are five times as cheap as others.
_CHEAP_ROWS_A_ROW = 5
# A row with a version is stored through the ORM.
_COST_OF_A_VERSION = 4 * COST_OF_A_HARD_ROW
# Each is locked, and has series to rewrite.
_COST_OF_A_PATIENT = 25
# It may have to be flagged. One with a mark or a note costs as much.
_COST_OF_A_FRESH_ROW = 5

Batch = list[Parsed | RowBlock]


def batches(items: Iterable[Parsed | RowBlock], size: int) -> Iterator[Batch]:
    batch: Batch = []
    rows, patients = 0, set()
    for item in items:
        batch.append(item)
        if isinstance(item, RowBlock):
            rows += len(item)
        else:
            rows += _COST_OF_A_VERSION if isinstance(item, Row | Retraction) and item.version else 1
            if isinstance(item, Row | Retraction | Refusal):
                patients.add(item.patient)
        if max(rows, len(patients) * _COST_OF_A_PATIENT) >= size:
            yield batch
            batch, rows, patients = [], 0, set()
    if batch:
        yield batch


def steps_of(batch: Batch, now: datetime) -> Iterator[Batch]:
    """A step takes few patients and all their rows. In the order of a file that goes by time, each
    would rewrite everybody's series and index pages."""
    size = step_rows() * _CHEAP_ROWS_A_ROW
    steps = list(batches((each for each in batch if not isinstance(each, RowBlock)), size))
    if blocks := [each for each in batch if isinstance(each, RowBlock)]:
        first, *others = _by_patient(RowBlock.joined(blocks), size, now)
        # Together, so that a small file is one step.
        yield from steps[:-1]
        yield [*(steps[-1] if steps else []), first]
        for each in others:
            yield [each]
    else:
        yield from steps


def fingerprint(step: Batch) -> str:
    """Tell a step's rows from any others of the file."""
    digest = hashlib.blake2b(digest_size=8)
    for each in step:
        if isinstance(each, RowBlock):
            digest.update(each.lines.tobytes() + each.clock_us.tobytes())
        else:
            digest.update(f"{type(each).__name__} {each.line}".encode())
    return digest.hexdigest()


def _by_patient(block: RowBlock, size: int, now: datetime) -> list[RowBlock]:
    names = block.patients.tolist()
    places = {name: place for place, name in enumerate(sorted(set(names)))}
    costs = np.where(block.clock_us >= instant_us(now - FRESH), _COST_OF_A_FRESH_ROW, 1)
    costs[block.irregular | block.notes.astype(bool)] = _COST_OF_A_FRESH_ROW
    if costs.sum() + len(places) * _COST_OF_A_PATIENT <= size:
        return [block]
    owners = np.fromiter(map(places.__getitem__, names), np.int32, len(names))
    order = np.lexsort((block.clock_us, owners))
    is_first = np.diff(owners[order], prepend=-1) != 0
    spent = np.cumsum(costs[order] + is_first * _COST_OF_A_PATIENT)
    # Of equal cost, so that no step is left with a few rows.
    shares = (spent - 1) * -(-spent[-1] // size) // spent[-1]
    return [block[rows] for rows in np.split(order, np.flatnonzero(np.diff(shares)) + 1)]
