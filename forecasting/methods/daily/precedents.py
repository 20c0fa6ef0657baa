"""Which similar histories deserve to be shown, and what they say together."""

from collections.abc import Mapping, Sequence
from statistics import fmean

# Below this, most matches are chance: pure noise reaches it one time in five in a full library.
LEAST_LIKENESS = 0.6


def is_precedent(likeness: float | None) -> bool:
    """Nights of release 0.2.0 and earlier did not measure likeness, and read as they did."""
    return likeness is None or likeness >= LEAST_LIKENESS


def limit_passed(
    future: Sequence[float], *, level: float, limits: Mapping[str, float]
) -> str | None:
    """The side of the limit that what followed averaged beyond, when moved to `level`."""
    mean = level + fmean(future)
    passed = (side for side, at in limits.items() if (mean >= at if side == "high" else mean < at))
    return next(passed, None)
