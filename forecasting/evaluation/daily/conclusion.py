"""Write the three sentences that a daily back-test opens with."""

import math
from collections.abc import Iterable, Sequence

from forecasting.evaluation.daily.comparison import Comparison
from forecasting.evaluation.daily.every_night import EveryNight, Ratio

# The significance level at which one method is called clearly ahead of another.
ALPHA = 0.05


def conclude(judged: Sequence[EveryNight], comparison: Comparison | None) -> str:
    """Say how the first method compares with a plain mean, how its intervals held, and who won."""
    method = next(iter(judged[0].methods))
    results = {each.measure: each.methods[method] for each in judged if method in each.methods}
    first = results[judged[0].measure]
    errors = _listed(f"{_change(each.mean)} for {name}" for name, each in results.items())
    days = _listed(_change(each.day, with_verdict=False) for each in results.values())
    covers = [each.accuracy["cover_95"] for each in results.values()]
    coverage = (
        "it gives no intervals"
        if math.isnan(covers[0])
        else f"its 95% intervals held {_listed(f'{each:.0%}' for each in covers)} of days"
    )
    people = f"{first.people} {'person' if first.people == 1 else 'people'}"
    return (
        f"On {first.nights:,} nights of {people}, the error of {method} on the next 8 days' mean, "
        f"against simply taking the mean of the last 32 days, was {errors}. "
        f"On a single day it was {days}, and {coverage}. {_ranking(comparison)}"
    )


def _change(ratio: Ratio, *, with_verdict: bool = True) -> str:
    """Put an error ratio in words, such as "3.8% smaller"."""
    size = f"{abs(1 - ratio.value):.1%}"
    if size in ("0.0%", "nan%"):
        return "the same"
    is_clear = ratio.upper < 1 or ratio.lower > 1
    verdict = " (which could be chance)" if with_verdict and not is_clear else ""
    return f"{size} {'smaller' if ratio.value < 1 else 'larger'}{verdict}"


def _ranking(comparison: Comparison | None) -> str:
    ranking = comparison.ranking if comparison else None
    if not (comparison and ranking):
        return "There are too few methods or well-measured people to rank the methods."
    ranks = ranking.mean_ranks
    best, *others = sorted(ranks, key=ranks.__getitem__)
    gap = ranking.critical_difference(ALPHA) if ranking.p_value < ALPHA else math.inf
    beaten = [name for name in others if ranks[name] - ranks[best] >= gap]
    lead = f"clearly ahead of {_listed(beaten)}" if beaten else "but not clearly ahead of any other"
    return (
        f"On the nights that every method could answer, {best} ranked first for single days of "
        f"{comparison.replay.measure}, {lead}."
    )


def _listed(words: Iterable[str]) -> str:
    *most, last = words
    return f"{', '.join(most)} and {last}" if most else last
