"""The rule on a pressure that is high over days, however seldom the patient measures.

`_grounds` tries these in order: the recent mean is at or above the limit; the last few days are far
over it; two single readings hours apart reach it, if the care plan counts those; or a live flag's
mean is not yet clearly under it. The flag is a warning, or info while it is only just over the
limit ("borderline").

An "excess" is mmHg over the limit. `Days` are daily means by age, which is days ago.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

from patients.limits import Limits
from patients.measures import PRESSURES
from patients.rules.evidence import EvidenceReading, moment_of, value_of
from patients.rules.rule import INFO, WARNING, Clear, DailyRule, Finding, Verdict
from patients.rules.situation import Days, Situation, Trend, mean_of
from patients.rules.thresholds import MONTH_DAYS, WEEK_DAYS, is_sustained
from patients.rules.wording import dated, timed, values, whole

# This far over the limit, fewer days are enough: each of two, or the mean of four.
TWO_DAYS_OVER = {"systolic": 20, "diastolic": 10}
_FOUR_DAYS_OVER = {"systolic": 15, "diastolic": 10}
# The settings are for the systolic pressure. These shares of them apply to each pressure.
_SHARE_OF_BORDERLINE = {"systolic": 1, "diastolic": 0.6}
_SHARE_OF_WORSE = {"systolic": 1, "diastolic": 0.5}
# A week is borderline only if the month's mean is less than this over the limit.
_MONTH_OVER = {"systolic": 2, "diastolic": 1}
# A smaller rise is worse in pregnancy, or if it crosses into grade 2 hypertension.
_SMALL_RISE_MMHG = 5
_GRADE_2 = {"systolic": 160, "diastolic": 100}


@dataclass(frozen=True)
class _Grounds:
    """_Grounds are the reason for which the flag stands."""

    days: dict[str, Days]
    """By pressure, the days that show it."""
    fact: str
    is_held: bool = False
    """Whether the mean is now under the limit, but not yet by enough to close the flag."""


def _judge(situation: Situation) -> Verdict:
    limits, trends = situation.limits.high, situation.of(PRESSURES)
    recent = {name: trend.recent for name, trend in trends.items() if trend.recent}
    excess = {name: round(mean_of(days) - limits[name], 6) for name, days in recent.items()}
    high_readings = _high_readings(situation)
    grounds = _grounds(situation, recent, excess, high_readings)
    if grounds is None:
        if not recent:
            # A patient who stops measuring has not got better.
            return None
        return Clear(f"{_averaged(recent, situation)}, under {_the_limit(situation)}.")

    means = {name: mean_of(days) for name, days in grounds.days.items()}
    for name, mean in means.items():
        excess[name] = max(round(mean - limits[name], 6), excess.get(name, -math.inf))
    borderline_since = _borderline_since(situation, grounds, excess)
    for name in means:
        single_values = [value_of(each, name) for each in high_readings if value_of(each, name)]
        if single_values:
            # Where single readings count, a higher one is worse whatever the mean does.
            excess[f"one_{name}"] = max(single_values) - limits[name]

    evidence = _evidence(situation, grounds)
    if borderline_since:
        evidence["borderline_since"] = str(borderline_since)
    return Finding(
        RULE.kind,
        INFO if borderline_since else WARNING,
        f"{grounds.fact}. {_advice(situation, grounds, means, bool(borderline_since))}.",
        evidence,
        situation.as_of,
        excess,
        max(situation.limits.danger(name, "high", mean) for name, mean in means.items()),
    )


def _grounds(
    situation: Situation,
    recent: dict[str, Days],
    excess: Mapping[str, float],
    high_readings: list[EvidenceReading],
) -> _Grounds | None:
    """Return the first reason to raise or keep the flag that applies."""
    trends, limit = situation.of(PRESSURES), _the_limit(situation)
    greatest_excess = max(excess.values(), default=-math.inf)
    if is_sustained(greatest_excess, is_live=False):
        return _Grounds(recent, f"{_averaged(recent, situation)}, at or above {limit}")

    # A sharp rise does not wait for the recent mean to reach the limit.
    far_ages = _days_far_over(trends, situation.limits.high)
    if far_ages:
        far_days = {name: _on_days(trend, far_ages) for name, trend in trends.items()}
        far_days = {name: days for name, days in far_days.items() if days}
        return _Grounds(far_days, f"{_averaged(far_days, situation)}, well above {limit}")

    measured = {name: trend.recent or trend.month for name, trend in trends.items() if trend.month}
    if measured and _are_far_apart(high_readings, situation.limits.high_hours_apart):
        first, last = (
            f"{values(each, PRESSURES)} {timed(each)}"
            for each in (high_readings[0], high_readings[-1])
        )
        return _Grounds(measured, f"Measured {first} and {last}, both at or above {limit}")

    if is_sustained(greatest_excess, is_live=RULE.kind in situation.live):
        fact = f"{_averaged(recent, situation)}, only just under {limit} after being above it"
        return _Grounds(recent, fact, is_held=True)
    return None


def _on_days(trend: Trend, ages: list[int]) -> Days:
    return {age: trend.month[age] for age in ages if age in trend.month}


def _days_far_over(trends: Mapping[str, Trend], limits: Mapping[str, int]) -> list[int]:
    """Return the ages of the last measured days, if they show a rise too sharp to wait on."""
    far = {
        age
        for name, trend in trends.items()
        for age, mean in trend.latest(3).items()
        if mean >= limits[name] + TWO_DAYS_OVER[name]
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
    oldest = max(ages, default=MONTH_DAYS - 1)
    return [
        each
        for each in situation.readings
        if situation.age(each) <= oldest
        and any(value_of(each, name) >= limit for name, limit in situation.limits.high.items())
    ]


def _are_far_apart(high: list[EvidenceReading], hours: int | None) -> bool:
    if not (high and hours):
        return False
    return moment_of(high[-1]) - moment_of(high[0]) >= timedelta(hours=hours)


def _borderline_since(
    situation: Situation, grounds: _Grounds, excess: Mapping[str, float]
) -> date | None:
    """Return since when the flag has been only borderline, or None if it is a warning.

    After one week just over the limit, the next is usually under it again.
    """
    limits, trends = situation.limits, situation.of(PRESSURES)
    since = situation.as_of
    if RULE.kind in situation.live:
        stored = situation.evidence.get(RULE.kind, {}).get("borderline_since")
        if not stored:
            # A warning never becomes info.
            return None
        since = date.fromisoformat(stored)
    if limits.pregnancy or not limits.borderline_mmhg or _days_far_over(trends, limits.high):
        return None
    if grounds.is_held:
        return since
    if _are_far_apart(_high_readings(situation), limits.high_hours_apart):
        return None
    for name, over in excess.items():
        month_over = mean_of(trends[name].month) - limits.high[name]
        is_just_over = over < limits.borderline_mmhg * _SHARE_OF_BORDERLINE[name]
        if not (is_just_over and month_over < _MONTH_OVER[name]):
            return None
    has_lasted = (situation.as_of - since).days >= MONTH_DAYS or any(
        _was_high_for_a_month(trend, limits.high[name]) for name, trend in trends.items()
    )
    return None if has_lasted else since


def _was_high_for_a_month(trend: Trend, limit: int) -> bool:
    """Return whether this week and the four before it were all high, as in an imported history."""
    weeks: list[Days] = [{} for _ in range(MONTH_DAYS // WEEK_DAYS + 1)]
    for age, mean in trend.within(MONTH_DAYS + WEEK_DAYS).items():
        weeks[age // WEEK_DAYS][age] = mean
    return all(week and mean_of(week) >= limit for week in weeks)


def _advice(
    situation: Situation, grounds: _Grounds, means: Mapping[str, float], is_borderline: bool
) -> str:
    limits = situation.limits.high
    if grounds.is_held:
        return "Keep watching"
    if is_borderline:
        month = {name: trend.month for name, trend in situation.of(means).items()}
        shown = _means(month, situation)
        return f"That is borderline: the last {MONTH_DAYS} days averaged {shown}. Keep watching"
    if situation.limits.pregnancy:
        return "Ask about headache and sight, and have them assessed within a day"
    if any(mean >= limits[name] + TWO_DAYS_OVER[name] for name, mean in means.items()):
        return "Review treatment and adherence within days"
    return "Review treatment and adherence"


def _evidence(situation: Situation, grounds: _Grounds) -> dict[str, Any]:
    evidence: dict[str, Any] = {}
    rests_on: set[str] = set()
    for name, days in grounds.days.items():
        facts = situation.trends[name].evidence(situation.limits.high[name])
        facts["mean"] = round(mean_of(days), 2)
        facts["days"] = {str(situation.day(age)): round(mean, 2) for age, mean in days.items()}
        evidence[name] = facts
        rests_on.update(facts["days"])
    return evidence | {"rests_on": sorted(rests_on)}


def _the_limit(situation: Situation) -> str:
    return f"the limit of {situation.limits.high_systolic}/{situation.limits.high_diastolic}"


def _means(days: Mapping[str, Days], situation: Situation) -> str:
    """Return the means of both pressures, such as "142/88"."""
    return "/".join(
        whole(mean_of(days[name]), limit) if name in days else "–"
        for name, limit in situation.limits.high.items()
    )


def _averaged(basis: dict[str, Days], situation: Situation) -> str:
    """Return the start of a sentence that says which days averaged what."""
    shown = _means(basis, situation)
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


def has_worsened(
    excess: Mapping[str, float], reviewed: Mapping[str, float], limits: Limits
) -> bool:
    """Return whether the pressure has risen by more than a 7-day mean wanders by chance.

    `excess` and `reviewed` are mmHg over the limit, now and at the review. A key such as
    "one_systolic" is for the highest single reading, and the others are for means.
    """
    for name, now_over in excess.items():
        was_over = reviewed.get(name, -math.inf)
        rise = round(now_over - was_over, 6)
        if now_over < 0:
            continue
        if limits.pregnancy or name not in PRESSURES:
            is_worse = rise > _SMALL_RISE_MMHG
        else:
            crosses_grade_2 = was_over < _GRADE_2[name] - limits.high[name] <= now_over
            is_large = rise >= limits.worse_mmhg * _SHARE_OF_WORSE[name]
            is_worse = is_large or (crosses_grade_2 and rise >= _SMALL_RISE_MMHG)
        if is_worse:
            return True
    return False


def _watched(limits: Limits) -> dict[str, tuple[float, float]]:
    """Return the ranges outside which a reading may be the second of two high ones."""
    return {name: (0, limit) for name, limit in limits.high.items() if limits.high_hours_apart}


RULE = DailyRule(
    kind="sustained_high",
    measures=PRESSURES,
    judge=_judge,
    watches=_watched,
    has_worsened=has_worsened,
    severity="info, warning",
    raised="The [measured mean](#trends) reaches the high limit, 135/85",
    closes="The mean is 5 under the limit",
    worse="Up 10/5, or 5 if it crosses 160/100. In pregnancy, up over 5",
    is_followed_up=True,
)
