"""Long writes, cut into transactions so short that no urgent reading waits for them."""

import time
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager

from django.db import connection, transaction

from patients.db.write_lock import is_awaited

# Of the rows that a step changes or deletes: a few tenths of a second.
STEP_ROWS = 5000
# A row that has to be worked out by itself, as one with a version does, counts as this many.
COST_OF_A_HARD_ROW = 20
# Each has series, and may have flags, to put right.
COST_OF_A_PATIENT = 100

# Long enough for a queue of posts, or for the several writes of a small upload.
_TURN_SECONDS = 0.1


class Steps:
    """On SQLite, a step that kept a writer waiting is followed by a pause. The turnstile alone
    would let one writer through, and the next would wait for another whole step."""

    def __init__(self) -> None:
        self._turn_ends = 0.0

    @contextmanager
    def step(self) -> Iterator[None]:
        if (left := self._turn_ends - time.monotonic()) > 0:
            time.sleep(left)
        with transaction.atomic():
            began = time.monotonic()
            yield
            # Inside the caller's transaction, a pause would free nothing.
            owes_a_turn = len(connection.atomic_blocks) == 1 and is_awaited()
        ended = time.monotonic()
        self._turn_ends = ended + min(ended - began, _TURN_SECONDS) * owes_a_turn

    def show_progress(self, rows_done: int, rows_in_all: int) -> None:
        """Only a job has anybody to show it to."""


def step_rows(cost: int = 1) -> int:
    """Return how many rows of this cost a step takes."""
    return max(STEP_ROWS // cost, 1)


def by_cost(rows: Iterable[tuple[int, int]], cost: int) -> Iterator[list[int]]:
    """Yield the keys for each step. `rows` are a key and its patient's, in order of patient."""
    keys, spent, last = [], 0, None
    for key, patient in rows:
        keys.append(key)
        spent, last = spent + cost + COST_OF_A_PATIENT * (patient != last), patient
        if spent >= STEP_ROWS:
            yield keys
            keys, spent, last = [], 0, None
    if keys:
        yield keys


def linked_groups(links: Mapping[int, Collection[Hashable]]) -> list[list[int]]:
    """Group the keys that share a link, directly or through others: no step may part them."""
    holders = defaultdict(list)
    for key, own in links.items():
        for link in own:
            holders[link].append(key)
    groups, seen = [], set()
    for first in links:
        group, waiting = [], [first]
        while waiting:
            if (key := waiting.pop()) not in seen:
                seen.add(key)
                group.append(key)
                waiting += [other for link in links[key] for other in holders.pop(link, ())]
        groups += [group] * bool(group)
    return groups
