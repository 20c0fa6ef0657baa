"""Find the "strays": weights that someone else left on a patient's scale.

The weighings are cut into runs wherever the weight jumps. A short run that is far from the
weighings on both sides of it is someone else's.
"""

from collections.abc import Sequence
from statistics import median_high
from typing import NamedTuple

# A larger jump between two weighings starts a new run. One person's weight seldom moves so far.
STEP_KG = 3
# The first or last run may differ this much from a neighbour on the same day, or on another.
_SAME_DAY_KG, _NEXT_DAY_KG = 4, 8
# A weight that lasts longer than this was the patient's, whatever followed it.
_LONGEST_VISIT_DAYS = 2
# As shares of the usual weight: a change that is doubtful overnight, and one that is never true.
_SUDDEN, _NEVER = 0.1, 0.4
# A neighbour on another day may differ by this much more for each day between them.
_KG_A_DAY = 0.5


class Weighing(NamedTuple):
    key: int
    day: int
    """A day number. Only the differences between days matter."""
    kg: float


def find_strays(weighings: Sequence[Weighing]) -> set[int]:
    """Return the keys of the stray weighings. `weighings` are oldest first.

    In doubt a weight is the patient's: the newest is a stray only if no one could gain so quickly.
    """
    if len({each.day for each in weighings}) < 2:
        return set()
    usual = _usual(weighings)
    runs: list[list[Weighing]] = []
    for each in weighings:
        # A weight that is impossibly far from the usual one joins no run, and so is a stray.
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
    """Return the median weight, with each day's weighings of one person counted once.

    A child is the likelier stray, so a tie goes to the heavier weight.
    """
    # Weights of one day that fall in the same 6 kg band are taken to be one person's.
    once = {(each.day, round(each.kg / (2 * STEP_KG))): each.kg for each in weighings}
    return median_high(once.values())


def _is_stray(
    run: list[Weighing], neighbours: list[tuple[Weighing, Weighing]], usual: float
) -> bool:
    """Return whether a run of like weights is someone else's.

    `neighbours` has a pair for each end of the run: the weighing outside, and the one inside.
    """
    gaps = [own.kg - other.kg for other, own in neighbours]
    days = len({each.day for each in run})
    if len(neighbours) == 2:
        # The weight came back if the run is above both neighbours, or below both, and they are
        # nearer to each other than to the run.
        came_back = gaps[0] * gaps[1] > 0 and abs(gaps[0] - gaps[1]) < min(map(abs, gaps))
        is_far = min(map(abs, gaps)) > _SUDDEN * usual
        return came_back and days <= (_LONGEST_VISIT_DAYS if is_far else 1)
    if not neighbours or days > 1:
        return False
    other, own = neighbours[0]
    apart = abs(other.day - own.day)
    allowed_across_days = max(_SUDDEN * usual, _NEXT_DAY_KG) + _KG_A_DAY * apart
    allowed = allowed_across_days if apart else _SAME_DAY_KG
    # At either end there is no second neighbour, so the usual weight decides between the two.
    return abs(gaps[0]) > allowed and abs(own.kg - usual) > abs(other.kg - usual)
