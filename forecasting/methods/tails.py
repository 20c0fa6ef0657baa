"""The alerts that new samples can affect, found without reading the whole recording."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

import numpy as np

from similarity.arrays import Floats

WIDENING = 4


class Span(Protocol):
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
    """The whole recording's alerts from some lull before `changed_from`; None if it takes it all.

    `find(since)` looks at the samples from that second on. It returns their alerts, and the times
    at which it was off whatever had gone before. It is right from `memory_s` after `since`, and
    no episode spans a lull of `quiet_s`. So what follows such a lull is what the whole would give.
    """
    reach_s = 2 * quiet_s
    while (since := changed_from - reach_s - memory_s) > 0:
        alerts, lulls = find(since)
        lulls = lulls[(lulls >= since + memory_s) & (lulls + quiet_s < changed_from)]
        for alert in alerts:
            lulls = lulls[(lulls + quiet_s < alert.start_seconds) | (lulls > alert.end_seconds)]
        if len(lulls):
            return [alert for alert in alerts if alert.start_seconds > np.min(lulls)]
        reach_s *= WIDENING
    return None
