"""Long writes, cut into transactions so short that no urgent reading waits for them."""

import time
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping
from contextlib import contextmanager

from django.db import connection, transaction

# Of the rows that a step changes or deletes: a few tenths of a second.
STEP_ROWS = 5000
# A row that has to be worked out by itself, as one with a version does, counts as this many.
COST_OF_A_HARD_ROW = 20

_LONGEST_HOLD_SECONDS = 0.3
# SQLite's waiting writers try again every 100 ms at the least.
_TURN_SECONDS = 0.11


class Steps:
    """SQLite has one write lock, and whoever commits and begins again at once keeps it. So the
    others get a turn now and then. The time that the caller spends between steps counts."""

    def __init__(self) -> None:
        self._turn_ended = self._step_ended = time.monotonic()

    @contextmanager
    def step(self) -> Iterator[None]:
        self._leave_a_turn()
        try:
            with transaction.atomic():
                yield
        finally:
            self._step_ended = time.monotonic()

    def show_progress(self, rows_done: int, rows_in_all: int) -> None:
        """Only a job has anybody to show it to."""

    def _leave_a_turn(self) -> None:
        if connection.vendor != "sqlite" or connection.in_atomic_block:
            return
        left = _TURN_SECONDS - (time.monotonic() - self._step_ended)
        if left <= 0 or self._step_ended - self._turn_ended > _LONGEST_HOLD_SECONDS:
            time.sleep(max(left, 0))
            self._turn_ended = time.monotonic()


def step_rows(cost: int = 1) -> int:
    """Return how many rows of this cost a step takes."""
    return max(STEP_ROWS // cost, 1)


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
