"""A quick gain in weight, which in heart failure is fluid."""

import math
from collections.abc import Iterator
from datetime import date
from typing import Any, NamedTuple

from patients.measures import WEIGHT
from patients.rules.rule import TURNED_OFF, WARNING, Clear, DailyRule, Finding, Verdict
from patients.rules.situation import Days, Situation, Trend
from patients.rules.strays import STEP_KG
from patients.rules.thresholds import WEEK_DAYS
from patients.rules.wording import dated, days

GAIN_DAYS = 3
# A gain on any of these last days counts, so that a late upload or a missed night hides none.
GAIN_SOUGHT_DAYS = 14
_NEWS_AFTER_RESOLVING_KG = 1


class _Gain(NamedTuple):
    from_kg: float
    from_day: str
    limit: float
    """That which it passed."""


def _judge(situation: Situation) -> Verdict:
    limits, trend = situation.limits, situation.trends.get(WEIGHT)
    if not (week_limit := limits.weight_gain_week_kg):
        return TURNED_OFF
    if trend is None or not (weights := trend.within(Trend.DAYS)):
        return None
    (age, weight), *earlier = weights.items()
    if earlier and earlier[0][1] - weight > STEP_KG:
        # So sudden a loss may be someone else's weight. The next weighing tells.
        age, weight = earlier[0]

    gains = list(_gains(situation, {each: kg for each, kg in weights.items() if each >= age}))
    if resolved := situation.resolved.get(RULE.kind):
        is_news = weight > resolved["to_kg"] + _NEWS_AFTER_RESOLVING_KG
        gains = [each for each in gains if is_news or each.from_day >= str(resolved["day"])]
    if live := situation.evidence.get(RULE.kind):
        gains += _held(live, situation, weights)
    # Fluid that has stopped building up has not gone.
    if not (standing := [each for each in gains if weight > each.from_kg + each.limit / 2]):
        return Clear(f"The weight, {weight:.1f} kg, shows no gain beyond the limit.")

    first = min(standing)
    gain, day = round(weight - first.from_kg, 2), situation.day(age)
    took = f" in {days((day - date.fromisoformat(first.from_day)).days)}" if first.from_day else ""
    allowed = (
        f"{limits.weight_gain_kg:g} kg in {GAIN_DAYS} days or " if limits.weight_gain_kg else ""
    )
    return Finding(
        RULE.kind,
        WARNING,
        f"Gained {gain:.1f} kg{took}, to {weight:.1f} kg on {dated(day)}; the limit is {allowed}"
        f"{week_limit:g} kg in a week. Ask about breathlessness and swelling"
        f"{', and have them assessed today' * (gain > 2 * first.limit)}.",
        # It reads its days anew every night, so no change to them casts doubt on it.
        first._asdict()
        | {"to_kg": round(weight, 2)}
        | ({"rests_on": []} if first.from_day else {}),
        day,
        {WEIGHT: round(gain - first.limit, 2)},
        danger=gain / first.limit / 2 - 1,
    )


def _gains(situation: Situation, weights: Days) -> Iterator[_Gain]:
    """Yield the start of each recent gain that passed a limit."""
    limits, ages = situation.limits, list(weights)
    for place, age in enumerate(ages):
        for earlier in ages[place + 1 :] if age < GAIN_SOUGHT_DAYS else ():
            # Across a gap of any length, the weighing before it is compared as if a week ago.
            if earlier - age > WEEK_DAYS and earlier != ages[place + 1]:
                break
            short = limits.weight_gain_kg if earlier - age <= GAIN_DAYS else None
            limit = min(filter(None, (short, limits.weight_gain_week_kg)))
            start = round(weights[earlier], 2)
            has_stayed = all(weights[since] > start + limit / 2 for since in ages[:place])
            if round(weights[age] - start, 2) > limit and has_stayed:
                yield _Gain(start, str(situation.day(earlier)), limit)


def _held(live: dict[str, Any], situation: Situation, weights: Days) -> list[_Gain]:
    """Return the live flag's gain, however old, unless its readings or its limit have changed."""
    # Version 0.2.0 stored no first day.
    gain, peak = _Gain(live["from_kg"], live.get("from_day", ""), live["limit"]), math.inf
    if (
        gain.from_day
        and (first := (situation.as_of - date.fromisoformat(gain.from_day)).days) < Trend.DAYS
    ):
        if first not in weights:
            return []
        gain = gain._replace(from_kg=round(weights[first], 2))
        peak = max(kg for age, kg in weights.items() if age <= first)
    limit = min(
        filter(None, (situation.limits.weight_gain_kg, situation.limits.weight_gain_week_kg))
    )
    return [gain] if round(peak - gain.from_kg, 2) > limit else []


RULE = DailyRule(
    kind="weight_gain",
    measures=(WEIGHT,),
    judge=_judge,
    severity=WARNING,
    raised="Weight is up by more than 2 kg in 3 days, or 2.3 kg in a week or across a gap",
    closes="Within half the limit of where it began",
    worse="Over 0.5 kg more",
    worse_by=0.5,
    # It compares with what was resolved by itself: the same gain never returns, and a new one does.
    stays_resolved_days=0,
)
