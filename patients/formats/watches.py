"""This module thins a watch's background samples to those that a clinician can use.

A watch measures oxygen saturation many times a day. If a day has at most SPOT_CHECKS samples, all
are kept. Otherwise its median is kept, and each run of three or more that may be urgent.
"""

import itertools
from collections.abc import Iterable, Iterator

from patients.formats.rows import Row, Skipped
from patients.measures import MEASURES, PRESSURES, WEIGHT, may_be_urgent

# A watch's heart rates are not thinned but dropped: see Joiner.drop_pulses_without_a_pressure.
_SAMPLED = [name for name in MEASURES if name not in (*PRESSURES, "pulse", WEIGHT)]
# A person may well take this many in a day on purpose.
SPOT_CHECKS = 6
_LASTING_SAMPLES = 3
_THINNED = "one of a watch's many samples of a day, whose median and lasting lows are kept"


def is_watch_sample(row: Row, source: str) -> bool:
    """Return whether a watch measured this row by itself. `source` names the app or device."""
    is_sampled = row.entry != "typed" and any(getattr(row.values, name) for name in _SAMPLED)
    return is_sampled and "watch" in source.lower()


def thinned(moments: Iterable[list[Row]]) -> Iterator[Row | Skipped]:
    """Yield the samples to keep of each patient's day, and a Skipped that counts the rest.

    `moments` has a list of rows for each instant, and must be sorted by patient and then by time.
    Single dips are dropped: in sleep or under a loose strap, they would put every wearer on the
    worklist.
    """
    samples = itertools.chain.from_iterable(moments)
    for _, group in itertools.groupby(samples, lambda row: (row.patient, row.measured_at.date())):
        day = list(group)
        kept = []
        for measure in _SAMPLED:
            kept += _worth_keeping([row for row in day if getattr(row.values, measure)], measure)
        yield from kept
        if len(kept) < len(day):
            yield Skipped(0, _THINNED, len(day) - len(kept))


def _worth_keeping(day: list[Row], measure: str) -> list[Row]:
    """Return the samples to keep of one day and measure."""
    if len(day) <= SPOT_CHECKS:
        return day
    by_value = sorted(day, key=lambda row: getattr(row.values, measure))
    kept = [by_value[len(day) // 2]]
    for is_dangerous, group in itertools.groupby(day, lambda row: may_be_urgent(row.values)):
        run = list(group)
        if is_dangerous and len(run) >= _LASTING_SAMPLES:
            kept += run
    # The median may lie in a run too, so drop repeats.
    return list(dict.fromkeys(kept))
