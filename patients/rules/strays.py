"""Telling the weights that someone else left on a patient's scale."""

from collections.abc import Sequence
from statistics import median_high
from typing import NamedTuple

# From one weighing to the next, the same person seldom moves further.
STEP_KG = 3
_SAME_DAY_KG = 4
# What could still be true, as a share of the weight: on the next day, and after any gap.
_SUDDEN, _NEVER = 0.1, 0.3
_KG_A_DAY = 0.5


class Weighing(NamedTuple):
    key: int
    day: int
    """Counted from any day."""
    kg: float


def find_strays(weighings: Sequence[Weighing]) -> set[int]:
    """Return the keys of those that are far from their neighbours. They are oldest first.

    In doubt a weight is the patient's: the newest is a stray only if no one could gain so quickly.
    """
    if len({each.day for each in weighings}) < 2:
        return set()
    usual = _usual(weighings)
    runs: list[list[Weighing]] = []
    for each in weighings:
        if abs(each.kg - usual) <= _NEVER * usual:
            if not runs or abs(each.kg - runs[-1][-1].kg) > STEP_KG:
                runs.append([])
            runs[-1].append(each)
    own: list[Weighing] = []
    for run, following in zip(runs, [*runs[1:], None], strict=True):
        neighbours = [(own[-1], run[0])] if own else []
        neighbours += [(following[0], run[-1])] if following else []
        if not _is_stray(run, neighbours, usual):
            own += run
    return {each.key for each in weighings} - {each.key for each in own}


def _usual(weighings: Sequence[Weighing]) -> float:
    """The middle weight, with a day's weighings of one person counted once. A child is the
    likelier stray, so a tie goes to the heavier."""
    once = {(each.day, round(each.kg / (2 * STEP_KG))): each.kg for each in weighings}
    return median_high(once.values())


def _is_stray(
    run: list[Weighing], neighbours: list[tuple[Weighing, Weighing]], usual: float
) -> bool:
    """`neighbours` pairs each weighing beside the run with the run's own next to it."""
    # Of two that disagree, the one nearer to the usual weight is the patient.
    if not neighbours or any(
        abs(own.kg - usual) <= abs(other.kg - usual) for other, own in neighbours
    ):
        return False
    gaps = [own.kg - other.kg for other, own in neighbours]
    is_lone = run[0].day == run[-1].day
    if len(neighbours) == 2:
        came_back = gaps[0] * gaps[1] > 0 and abs(gaps[0] - gaps[1]) < min(map(abs, gaps))
        return came_back and (is_lone or min(map(abs, gaps)) > _SUDDEN * usual)
    apart = abs(neighbours[0][0].day - neighbours[0][1].day)
    return is_lone and abs(gaps[0]) > (
        _SUDDEN * usual + _KG_A_DAY * apart if apart else _SAME_DAY_KG
    )
