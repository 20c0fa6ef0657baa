"""Make a worker rest between a night's chunks while web requests compete with it for the CPU.

The Celery task `do_chunk` uses this. Lowering the process's priority would not do. Priority counts
only within one session or container, it would slow the webhooks that the same process sends, and
a chunk would keep its patients locked for longer.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

from django.utils import timezone

from patients.models import AccessRecord

# The cores are crowded if a chunk spends more than this share of its time waiting for one.
CROWDED = 0.25
# A rest is kept short, because the same worker may also serve the urgent queue.
LONGEST_REST_SECONDS = 5.0

_SCHEDULER_STATISTICS = Path("/proc/thread-self/schedstat")


@contextmanager
def giving_way() -> Iterator[None]:
    """Rest after the block if need be. Wrap a whole chunk, so that no lock or lease is held."""
    since, start, waited = timezone.now(), time.monotonic(), _seconds_waited_for_a_core()
    yield
    took, waited = time.monotonic() - start, _seconds_waited_for_a_core() - waited
    time.sleep(seconds_of_rest(since, took=took, waited=waited))


def seconds_of_rest(since: datetime, *, took: float, waited: float) -> float:
    """Return how long to rest after a chunk that began at `since` and `took` this many seconds.

    `waited` is how many of them it spent waiting for a core. The rest is 0 unless the cores were
    crowded and a request came meanwhile. It is never longer than the chunk took, so that no load
    can stop a night.
    """
    if waited <= CROWDED * took:
        return 0
    # Requests are written to the audit log, so its newest entry dates the last of them.
    last_request = AccessRecord._base_manager.order_by("pk").values_list("at", flat=True).last()
    return min(took, LONGEST_REST_SECONDS) if last_request and last_request >= since else 0


def _seconds_waited_for_a_core() -> float:
    """Return this thread's total wait so far. Only Linux reports it, so elsewhere it is 0."""
    try:
        # The second field is the time spent waiting to run, in nanoseconds.
        return int(_SCHEDULER_STATISTICS.read_text().split()[1]) / 1e9
    except OSError:
        return 0
