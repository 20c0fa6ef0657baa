"""Long writes, cut into transactions so short that no urgent reading waits for them.

Each such transaction is a "step". The work in a step is budgeted in plain rows, and slower work has
a "cost" of several rows. A "turn" is the pause after a step in which other writers go first.
"""

import time
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager

from django.db import connection, transaction

from patients.db.write_lock import is_awaited

# A step changes or deletes this many plain rows, which takes a few tenths of a second.
STEP_ROWS = 5000
# A row that has to be worked out by itself, as one with a version does, counts as this many.
COST_OF_A_HARD_ROW = 20
# Each patient in a step counts as this many rows, for their series and flags.
COST_OF_A_PATIENT = 100

# The longest pause after a step. It is enough for a queue of posts, or a small upload.
_TURN_SECONDS = 0.1


class Steps:
    """Steps runs a series of short transactions, and lets other writers in between them.

    On SQLite it pauses after a step that kept a writer waiting. Without the pause one writer would
    get in, and the next would wait for another whole step.
    """

    def __init__(self) -> None:
        self._turn_ends = 0.0

    @contextmanager
    def step(self) -> Iterator[None]:
        """Run the block as one transaction."""
        pause_left = self._turn_ends - time.monotonic()
        if pause_left > 0:
            time.sleep(pause_left)
        with transaction.atomic():
            began = time.monotonic()
            yield
            # Inside the caller's transaction, a pause would free nothing.
            owes_a_turn = len(connection.atomic_blocks) == 1 and is_awaited()
        ended = time.monotonic()
        pause = min(ended - began, _TURN_SECONDS) if owes_a_turn else 0
        self._turn_ends = ended + pause

    def show_progress(self, rows_done: int, rows_in_all: int) -> None:
        """Do nothing. A job's Runner overrides this, and stores the progress."""


def step_rows(cost: int = 1) -> int:
    """Return how many rows of this cost a step takes."""
    return max(STEP_ROWS // cost, 1)


def by_cost(rows: Iterable[tuple[int, int]], cost: int) -> Iterator[list[int]]:
    """Split rows into steps of about `STEP_ROWS` in cost, and yield each step's keys.

    `rows` are (key, patient's key), sorted by patient. Each row costs `cost`.
    """
    keys, spent, last_patient = [], 0, None
    for key, patient in rows:
        keys.append(key)
        spent += cost if patient == last_patient else cost + COST_OF_A_PATIENT
        last_patient = patient
        if spent >= STEP_ROWS:
            yield keys
            keys, spent, last_patient = [], 0, None
    if keys:
        yield keys


def linked_groups(links: Mapping[int, Collection[Hashable]]) -> list[list[int]]:
    """Group the keys that share a link, directly or through others. A step takes whole groups."""
    holders = defaultdict(list)
    for key, own in links.items():
        for link in own:
            holders[link].append(key)
    groups, seen = [], set()
    for first in links:
        group, waiting = [], [first]
        while waiting:
            key = waiting.pop()
            if key in seen:
                continue
            seen.add(key)
            group.append(key)
            for link in links[key]:
                waiting += holders.pop(link, ())
        if group:
            groups.append(group)
    return groups
