"""The rule on a quick gain in weight, which in heart failure is fluid.

There are two limits: on a gain within 3 days, and within a week. The rule finds each recent gain
that passed one, adds the live flag's gain, and keeps those of which over half the limit remains. It
reports the one that began at the lowest weight. `weights` are daily means by age, which is days
ago, newest first.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from itertools import combinations
from typing import NotRequired

from patients.limits import Limits
from patients.measures import WEIGHT
from patients.rules.evidence import DailyEvidence
from patients.rules.rule import TURNED_OFF, WARNING, Clear, DailyRule, Finding, Ranges, Verdict
from patients.rules.situation import Days, Situation, Trend
from patients.rules.strays import STEP_KG
from patients.rules.thresholds import WEEK_DAYS
from patients.rules.wording import dated, days

GAIN_DAYS = 3
# A gain on any of these last days counts, so that a late upload or a missed night hides none.
GAIN_SOUGHT_DAYS = 14
# A gain that a person has resolved is flagged again once the weight is this much higher.
_NEWS_AFTER_RESOLVING_KG = 1
# The sentence names the shortest stretch that holds all of the gain but this much.
_SCATTER_KG = 0.5


class WeightGainEvidence(DailyEvidence):
    from_kg: float
    from_day: NotRequired[str]
    """Version 0.2.0 did not store it."""
    to_kg: float
    limit: float


@dataclass(frozen=True, order=True)
class _Gain:
    """A _Gain is the start of a rise in weight that passed a limit."""

    from_kg: float
    from_day: str
    limit: float
    """The limit that was exceeded, in kg."""


def _judge(situation: Situation) -> Verdict:
    limits, trend = situation.limits, situation.trends.get(WEIGHT)
    if not limits.weight_gain_week_kg:
        return TURNED_OFF
    weights = trend.within(Trend.DAYS) if trend else {}
    if not weights:
        return None
    (age, weight), *earlier = weights.items()
    if earlier and earlier[0][1] - weight > STEP_KG:
        # Judge the weighing before it: so sudden a loss may be someone else's weight.
        age, weight = earlier[0]
    trusted = {each: kg for each, kg in weights.items() if each >= age}

    gains = list(_gains(situation, trusted))
    resolved = situation.resolved.get(RULE.kind)
    if resolved and weight <= resolved["to_kg"] + _NEWS_AFTER_RESOLVING_KG:
        gains = [each for each in gains if each.from_day >= str(resolved["day"])]
    live = situation.evidence.get(RULE.kind)
    if live:
        gains += _held(live, situation, weights)
    # Keep a gain until it is down to half its limit: fluid that has stopped building up is still
    # there.
    remaining = [each for each in gains if weight > each.from_kg + each.limit / 2]
    if not remaining:
        return Clear(f"The weight, {weight:.1f} kg, shows no gain beyond the limit.")

    first = min(remaining)
    gain = round(weight - first.from_kg, 2)
    allowed = f"{limits.weight_gain_week_kg:g} kg in a week"
    if limits.weight_gain_kg:
        allowed = f"{limits.weight_gain_kg:g} kg in {GAIN_DAYS} days or {allowed}"
    advice = "Ask about breathlessness and swelling"
    if gain > 2 * first.limit:
        advice += ", and have them assessed today"
    evidence = WeightGainEvidence(
        from_kg=first.from_kg, from_day=first.from_day, limit=first.limit, to_kg=round(weight, 2)
    )
    if first.from_day:
        # The rule reads its days anew each time, so no change to them casts doubt on the flag.
        evidence["rests_on"] = []
    return Finding(
        RULE.kind,
        WARNING,
        f"{_what_happened(first, trusted, situation)}; the limit is {allowed}. {advice}.",
        evidence,
        situation.day(age),
        {WEIGHT: round(gain - first.limit, 2)},
        # Danger orders the worklist. It is -0.5 at the limit, and 0 (as if urgent) at twice that.
        danger=gain / first.limit / 2 - 1,
    )


def _what_happened(gain: _Gain, weights: Days, situation: Situation) -> str:
    """Say how much was gained and how quickly, and what the weight has been since."""
    newest = min(weights)
    latest = f"{weights[newest]:.1f} kg on {dated(situation.day(newest))}"
    start_age = (situation.as_of - date.fromisoformat(gain.from_day)).days if gain.from_day else -1
    since = sorted((age for age in weights if age <= start_age), reverse=True)
    if start_age not in weights or len(since) < 2:
        return f"Gained {weights[newest] - gain.from_kg:.1f} kg, to {latest}"

    # The rise between each pair of days, keyed by (older age, newer age). Of the pairs that hold
    # nearly the greatest rise, and show a gain over the limit, the shortest is named.
    rises = {pair: weights[pair[1]] - weights[pair[0]] for pair in combinations(since, 2)}
    greatest = max(rises.values())
    enough = min(max(greatest - _SCATTER_KG, gain.limit + 0.05), greatest)
    stretches = [pair for pair, rise in rises.items() if rise >= enough]
    start, end = min(stretches, key=lambda pair: (pair[0] - pair[1], -rises[pair]))
    told = (
        f"Gained {rises[start, end]:.1f} kg in {days(start - end)}, to {weights[end]:.1f} kg on "
        f"{dated(situation.day(end))}"
    )
    return told if end == newest else f"{told}, and weighed {latest}"


def _gains(situation: Situation, weights: Days) -> Iterator[_Gain]:
    """Yield the start of each recent gain that passed a limit."""
    limits, ages = situation.limits, list(weights)
    for place, age in enumerate(ages):
        if age >= GAIN_SOUGHT_DAYS:
            break
        for earlier in ages[place + 1 :]:
            # Across a gap of any length, the weighing before it is compared as if a week ago.
            if earlier - age > WEEK_DAYS and earlier != ages[place + 1]:
                break
            short = limits.weight_gain_kg if earlier - age <= GAIN_DAYS else None
            limit = min(filter(None, (short, limits.weight_gain_week_kg)))
            start = round(weights[earlier], 2)
            # Every later weighing must still be over half the limit above the start.
            has_stayed = all(weights[since] > start + limit / 2 for since in ages[:place])
            if round(weights[age] - start, 2) > limit and has_stayed:
                yield _Gain(start, str(situation.day(earlier)), limit)


def _held(live: WeightGainEvidence, situation: Situation, weights: Days) -> list[_Gain]:
    """Return the live flag's gain, however old, unless its readings or its limit have changed."""
    gain = _Gain(live["from_kg"], live.get("from_day", ""), live["limit"])
    # A gain whose first day is unknown, or older than `weights`, cannot be checked and is kept.
    peak = math.inf
    first = (situation.as_of - date.fromisoformat(gain.from_day)).days if gain.from_day else None
    if first is not None and first < Trend.DAYS:
        if first not in weights:
            return []
        gain = replace(gain, from_kg=round(weights[first], 2))
        peak = max(kg for age, kg in weights.items() if age <= first)
    limit = min(
        filter(None, (situation.limits.weight_gain_kg, situation.limits.weight_gain_week_kg))
    )
    return [gain] if round(peak - gain.from_kg, 2) > limit else []


def _watched(limits: Limits) -> Ranges:
    """Return an empty range if gain has a limit: any weight may complete a gain."""
    return {WEIGHT: (0, 0)} if limits.weight_gain_week_kg else {}


RULE = DailyRule(
    kind="weight_gain",
    measures=(WEIGHT,),
    judge=_judge,
    watches=_watched,
    severity=WARNING,
    raised="Weight is up over 2 kg in 3 days, or 2.3 kg in a week or since the last weighing",
    closes="The gain is down to half the limit",
    worse="Over 0.5 kg more",
    worse_by=0.5,
    # No waiting time is needed: `_judge` leaves out a resolved gain, and a new one must be flagged.
    stays_resolved_days=0,
)
