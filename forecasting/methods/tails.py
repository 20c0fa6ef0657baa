"""This module finds the alerts that new samples can affect, without reading the whole recording.

The tail is the end of a recording. A lull is a time with no alert on that is long enough to end any
episode, so that the alerts after it do not depend on those before it.
"""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

import numpy as np

from similarity.arrays import Floats

# Each attempt that finds no lull reaches this many times further back.
WIDENING = 4


class Span(Protocol):
    """A Span is any alert that has a start and an end."""

    @property
    def start_seconds(self) -> float: ...
    @property
    def end_seconds(self) -> float: ...


Alert = TypeVar("Alert", bound=Span)


def alerts_in_tail(
    find: Callable[[float], tuple[Sequence[Alert], Floats]],
    *,
    changed_from: float,
    memory_s: float,
    quiet_s: float,
) -> list[Alert] | None:
    """Return the recording's alerts from some lull before `changed_from`, or None if there is no
    such lull and the whole must be read.

    `find(since)` analyses the samples from that second on. It returns their alerts, and the times
    at which no alert was on whatever had gone before. Its results are right from `memory_s` after
    `since`, and no episode spans a lull of `quiet_s`. So the alerts after such a lull are those
    that the whole recording would give.
    """
    reach_s = 2 * quiet_s
    while changed_from - reach_s - memory_s > 0:
        since = changed_from - reach_s - memory_s
        alerts, lulls = find(since)
        # Keep the lulls that are late enough to be right, that end before the changed samples, and
        # that overlap no alert.
        lulls = lulls[(lulls >= since + memory_s) & (lulls + quiet_s < changed_from)]
        for alert in alerts:
            lulls = lulls[(lulls + quiet_s < alert.start_seconds) | (lulls > alert.end_seconds)]
        if len(lulls):
            return [alert for alert in alerts if alert.start_seconds > np.min(lulls)]
        reach_s *= WIDENING
    return None
