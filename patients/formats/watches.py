"""A watch's background samples, thinned to those that a clinician can use."""

import itertools
from collections.abc import Iterable, Iterator

from patients.formats.rows import Row, Skipped
from patients.measures import MEASURES, PRESSURES, WEIGHT, may_be_urgent

# A watch's heart rates are not thinned but dropped: see Joiner.drop_pulses_without_a_pressure.
_SAMPLED = [at for at, name in enumerate(MEASURES) if name not in (*PRESSURES, "pulse", WEIGHT)]
# A person may well take this many in a day on purpose.
SPOT_CHECKS = 6
_LASTING = 3
_THINNED = "one of a watch's many samples of a day, whose median and lasting lows are kept"


def is_watch_sample(row: Row, source: str) -> bool:
    is_sampled = row.entry != "typed" and any(row.values[at] for at in _SAMPLED)
    return is_sampled and "watch" in source.lower()


def thinned(moments: Iterable[list[Row]]) -> Iterator[Row | Skipped]:
    """Keep each day's median, and dangerous samples that come three in a row. Single dips, as in
    sleep or under a loose strap, would put every wearer on the worklist."""
    samples = itertools.chain.from_iterable(moments)
    for _, group in itertools.groupby(samples, lambda row: (row.patient, row.measured_at.date())):
        day = list(group)
        kept = [row for at in _SAMPLED for row in _telling([r for r in day if r.values[at]], at)]
        yield from kept
        if len(kept) < len(day):
            yield Skipped(0, _THINNED, len(day) - len(kept))


def _telling(day: list[Row], measure: int) -> list[Row]:
    if len(day) <= SPOT_CHECKS:
        return day
    kept = [sorted(day, key=lambda row: row.values[measure] or 0)[len(day) // 2]]
    for is_dangerous, group in itertools.groupby(day, lambda row: may_be_urgent(row.values)):
        if is_dangerous and len(run := list(group)) >= _LASTING:
            kept += run
    return list(dict.fromkeys(kept))
