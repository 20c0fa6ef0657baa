"""Cut a stream of rows into batches, and each batch into steps.

A batch is what is held in memory at once. A step is what one transaction stores, and is kept short
so that an urgent post never waits long for the database.

Both are sized by "cost", an estimate of the time that storing the rows takes. A RowBlock is many
rows held as arrays, and a row has a "version" if its sender gave it an external id.
"""

import hashlib
from collections.abc import Iterable, Iterator
from datetime import datetime

import numpy as np

from patients.db.steps import COST_OF_A_HARD_ROW, step_rows
from patients.flags.reading_check import FRESH
from patients.formats.blocks import RowBlock
from patients.formats.rows import Parsed, Refusal, Retraction, Row
from patients.instants import instant_us

# The unit of cost is the cheapest row: an old reading that arrives in a RowBlock. Storing one takes
# a fifth of the time of an ordinary row, which is the unit of `step_rows`.
_CHEAP_ROWS_A_ROW = 5
# A row with a version is stored through the ORM.
_COST_OF_A_VERSION = 4 * COST_OF_A_HARD_ROW
# Each patient must be locked, and their daily series rewritten.
_COST_OF_A_PATIENT = 25
# A recent reading may have to be flagged. One with an irregular-beat mark or a note costs as much.
_COST_OF_A_FRESH_ROW = 5

Batch = list[Parsed | RowBlock]


def batches(items: Iterable[Parsed | RowBlock], size: int) -> Iterator[Batch]:
    """Yield the items in order, in lists that each cost about `size` to store."""
    batch: Batch = []
    cost_of_rows, patients = 0, set()
    for item in items:
        batch.append(item)
        if isinstance(item, RowBlock):
            cost_of_rows += len(item)
        elif isinstance(item, Row | Retraction) and item.version:
            cost_of_rows += _COST_OF_A_VERSION
        else:
            cost_of_rows += 1
        if isinstance(item, Row | Retraction | Refusal):
            patients.add(item.patient)
        if max(cost_of_rows, len(patients) * _COST_OF_A_PATIENT) >= size:
            yield batch
            batch, cost_of_rows, patients = [], 0, set()
    if batch:
        yield batch


def steps_of(batch: Batch, now: datetime) -> Iterator[Batch]:
    """Split a batch into steps, each with a few patients and all of their rows.

    Many files are sorted by time. Cut in that order, every step would touch every patient's daily
    series and index pages.
    """
    size = step_rows() * _CHEAP_ROWS_A_ROW
    blocks = [each for each in batch if isinstance(each, RowBlock)]
    single_rows = [each for each in batch if not isinstance(each, RowBlock)]
    steps = list(batches(single_rows, size))
    if not blocks:
        yield from steps
        return
    first_block, *other_blocks = _by_patient(RowBlock.joined(blocks), size, now)
    # The last single rows share a step with the first block, so that a small file is one step.
    last_single_rows = steps.pop() if steps else []
    yield from steps
    yield [*last_single_rows, first_block]
    for block in other_blocks:
        yield [block]


def fingerprint(step: Batch) -> str:
    """Return a hash that identifies a step within its file, for a resumed import to skip it."""
    digest = hashlib.blake2b(digest_size=8)
    for each in step:
        if isinstance(each, RowBlock):
            digest.update(each.lines.tobytes() + each.clock_us.tobytes())
        else:
            digest.update(f"{type(each).__name__} {each.line}".encode())
    return digest.hexdigest()


def _by_patient(block: RowBlock, size: int, now: datetime) -> list[RowBlock]:
    """Sort a block by patient and time, and cut it into blocks that each cost at most `size`."""
    names = block.patients.tolist()
    places = {name: place for place, name in enumerate(sorted(set(names)))}
    costs = np.where(block.clock_us >= instant_us(now - FRESH), _COST_OF_A_FRESH_ROW, 1)
    costs[block.irregular | block.notes.astype(bool)] = _COST_OF_A_FRESH_ROW
    if costs.sum() + len(places) * _COST_OF_A_PATIENT <= size:
        return [block]
    owners = np.fromiter(map(places.__getitem__, names), np.int32, len(names))
    order = np.lexsort((block.clock_us, owners))
    # Charge each patient's own cost to their first row. `spent` is the running total.
    is_first = np.diff(owners[order], prepend=-1) != 0
    spent = np.cumsum(costs[order] + is_first * _COST_OF_A_PATIENT)
    # The steps are of equal cost, so that the last is not left with only a few rows.
    total_cost = spent[-1]
    step_count = (total_cost + size - 1) // size
    step_of_row = (spent - 1) * step_count // total_cost
    step_starts = np.flatnonzero(np.diff(step_of_row)) + 1
    return [block[rows] for rows in np.split(order, step_starts)]
