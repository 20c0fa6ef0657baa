"""The worklist's order, packed into the one number that `Flag.priority` stores and indexes.

A higher priority comes first. Each fact outweighs all those after it: whether the flag is
escalated, its severity, whether it is new, and its danger. Danger is a rule's score of how bad
its finding is: 0 where a reading becomes urgent, 1 for an emergency, and negative if milder.
"""

INFO, WARNING, URGENT = SEVERITIES = ("info", "warning", "urgent")

ESCALATED_STEP = 10_000
SEVERITY_STEP = 1000
NEW_STEP = 500
# Danger is clipped to this range, and so takes from 0 to 480 points: less than any step.
_MOST_DANGER = 24
_POINTS_PER_DANGER = 10


def priority_of(*, is_escalated: bool, severity: str, is_new: bool, danger: float) -> float:
    """Return the priority of a flag with these facts."""
    clipped_danger = min(max(danger, -_MOST_DANGER), _MOST_DANGER)
    points = (
        ESCALATED_STEP * is_escalated
        + SEVERITY_STEP * SEVERITIES.index(severity)
        + NEW_STEP * is_new
        + _POINTS_PER_DANGER * (_MOST_DANGER + clipped_danger)
    )
    return round(points, 2)


def danger_in(priority: float) -> float:
    """Return the danger that went into a priority. A flag stores it nowhere else."""
    return priority % NEW_STEP / _POINTS_PER_DANGER - _MOST_DANGER
