"""A pressure that is high over days, however seldom the patient measures."""

import math
from collections.abc import Mapping
from datetime import timedelta

from patients.measures import PRESSURES
from patients.rules.evidence import EvidenceReading, moment_of, value_of
from patients.rules.rule import WARNING, Clear, DailyRule, Finding, Verdict
from patients.rules.situation import Days, Situation, Trend, mean_of
from patients.rules.thresholds import MONTH_DAYS, WEEK_DAYS, is_beyond
from patients.rules.wording import dated, values, whole

# This far over the limit, fewer days are enough: each of two, or the mean of four.
_TWO_DAYS_OVER = {"systolic": 20, "diastolic": 10}
_FOUR_DAYS_OVER = {"systolic": 15, "diastolic": 10}


def _judge(situation: Situation) -> Verdict:
    limits, trends = situation.limits.high, situation.of(PRESSURES)
    usual = {name: trend.recent for name, trend in trends.items() if trend.recent}
    excess = {name: round(mean_of(days) - limits[name], 6) for name, days in usual.items()}
    limit = f"the limit of {limits['systolic']}/{limits['diastolic']}"
    basis, is_live, is_held = usual, RULE.kind in situation.live, False
    over, high = f"at or above {limit}", _high_readings(situation)
    if usual and is_beyond(max(excess.values()), is_live=False):
        fact = f"{_averaged(basis, situation)}, {over}"
    elif ages := _days_far_over(trends, limits):
        own = {n: {age: t.month[age] for age in ages if age in t.month} for n, t in trends.items()}
        basis = {name: days for name, days in own.items() if days}
        fact = f"{_averaged(basis, situation)}, well above {limit}"
    elif _are_far_apart(high, situation.limits.high_hours_apart) and any(
        t.month for t in trends.values()
    ):
        basis = {name: trend.recent or trend.month for name, trend in trends.items() if trend.month}
        fact = f"Measured {_named(high[0])} and {_named(high[-1])}, both {over}"
    elif not usual:
        # A patient who stops measuring has not got better.
        return None
    elif is_held := is_beyond(max(excess.values()), is_live=is_live):
        fact = f"{_averaged(basis, situation)}, only just under {limit} after being above it"
    else:
        return Clear(f"{_averaged(basis, situation)}, under {limit}.")

    means = {name: mean_of(days) for name, days in basis.items()}
    danger = max(situation.limits.danger(name, "high", mean) for name, mean in means.items())
    if is_held:
        advice = "Keep watching"
    elif situation.limits.pregnancy:
        advice = "Ask about headache and sight, and have them assessed within a day"
    elif any(mean >= limits[name] + _TWO_DAYS_OVER[name] for name, mean in means.items()):
        advice = "Review treatment and adherence within days"
    else:
        advice = "Review treatment and adherence"
    evidence = {
        name: trends[name].evidence(limits[name])
        | {
            "mean": round(means[name], 2),
            "days": {str(situation.day(age)): round(mean, 2) for age, mean in days.items()},
        }
        for name, days in basis.items()
    }
    rests_on = sorted({str(situation.day(age)) for days in basis.values() for age in days})
    for name, mean in means.items():
        excess[name] = max(round(mean - limits[name], 6), excess.get(name, -math.inf))
        if single := [value_of(each, name) - limits[name] for each in high if value_of(each, name)]:
            # Where single readings count, a higher one is news whatever the mean does.
            excess[f"one_{name}"] = max(single)
    return Finding(
        RULE.kind,
        WARNING,
        f"{fact}. {advice}.",
        evidence | {"rests_on": rests_on},
        situation.as_of,
        excess,
        danger,
    )


def _days_far_over(trends: Mapping[str, Trend], limits: Mapping[str, int]) -> list[int]:
    """Return the ages of the last measured days, if they show a rise too sharp to wait on."""
    far = {
        age
        for name, trend in trends.items()
        for age, mean in trend.latest(3).items()
        if mean >= limits[name] + _TWO_DAYS_OVER[name]
    }
    if len(far) >= 2:
        return sorted(far)
    for name, trend in trends.items():
        if trend.recent and mean_of(trend.latest(4)) >= limits[name] + _FOUR_DAYS_OVER[name]:
            return list(trend.latest(4))
    return []


def _high_readings(situation: Situation) -> list[EvidenceReading]:
    """Return the recent readings at or above the limit, if the plan counts single ones."""
    if not situation.limits.high_hours_apart:
        return []
    ages = [age for trend in situation.of(PRESSURES).values() for age in trend.recent]
    return [
        each
        for each in situation.readings
        if situation.age(each) <= max(ages, default=MONTH_DAYS - 1)
        and any(value_of(each, name) >= limit for name, limit in situation.limits.high.items())
    ]


def _are_far_apart(high: list[EvidenceReading], hours: int | None) -> bool:
    return bool(
        high and hours and moment_of(high[-1]) - moment_of(high[0]) >= timedelta(hours=hours)
    )


def _named(reading: EvidenceReading) -> str:
    at = moment_of(reading)
    return f"{values(reading, PRESSURES)} on {dated(at)} at {at:%H:%M}"


def _averaged(basis: dict[str, Days], situation: Situation) -> str:
    shown = "/".join(
        whole(mean_of(basis[name]), limit) if name in basis else "–"
        for name, limit in situation.limits.high.items()
    )
    name, days = max(basis.items(), key=lambda each: len(each[1]))
    if days == situation.trends[name].recent and max(days) < WEEK_DAYS:
        return (
            f"The {WEEK_DAYS} days to {dated(situation.as_of)} averaged {shown} mmHg "
            f"({len(days)} days measured)"
        )
    first, last = (dated(situation.day(age)) for age in (max(days), min(days)))
    if len(days) == 2:
        return f"The days {first} and {last} averaged {shown} mmHg"
    return f"The last {len(days)} measured days, {first} to {last}, averaged {shown} mmHg"


RULE = DailyRule(
    kind="sustained_high",
    measures=PRESSURES,
    judge=_judge,
    severity=WARNING,
    raised="The measured mean is at or above the high limit, on either number; or "
    "[fewer days](#over-days) are far over it",
    closes="At 3 mmHg below it",
    is_followed_up=True,
)
