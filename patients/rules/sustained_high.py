"""A pressure that is high over days, however seldom the patient measures."""

from datetime import timedelta

from patients.measures import PRESSURES
from patients.rules.rule import WARNING, Clear, DailyRule, Finding, Verdict
from patients.rules.situation import Days, Situation, Trend, mean_of, moment_of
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
    over = f"at or above {limit}"
    if usual and is_beyond(max(excess.values()), is_live=False):
        fact = f"{_averaged(basis, situation)}, {over}"
    elif count := max((_days_far_over(n, t, limits[n]) for n, t in trends.items()), default=0):
        basis = {name: trend.latest(count) for name, trend in trends.items() if trend.month}
        fact = f"{_averaged(basis, situation)}, well above {limit}"
    elif pair := _two_readings_apart(situation):
        basis = {name: trend.recent or trend.month for name, trend in trends.items() if trend.month}
        fact = f"Measured {pair}, both {over}"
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
    elif situation.limits.high_hours_apart:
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
    # The usual mean where there is one, so that reviews compare like with like.
    excess = {name: round(mean - limits[name], 6) for name, mean in means.items()} | excess
    return Finding(
        RULE.kind,
        WARNING,
        f"{fact}. {advice}.",
        evidence | {"rests_on": rests_on},
        situation.as_of,
        excess,
        danger,
    )


def _days_far_over(measure: str, trend: Trend, limit: int) -> int:
    """Return how many of the last measured days show a rise too sharp to wait on, or 0."""
    # With a week to go by, two days count only while they are the last.
    days = trend.latest(2) if trend.recent else trend.month
    if sum(mean >= limit + _TWO_DAYS_OVER[measure] for mean in days.values()) >= 2:
        return len(days)
    is_far_over = trend.recent and mean_of(trend.latest(4)) >= limit + _FOUR_DAYS_OVER[measure]
    return 4 if is_far_over else 0


def _two_readings_apart(situation: Situation) -> str:
    """Name the first and last high reading of the recent days, if the plan counts them."""
    if not (hours := situation.limits.high_hours_apart):
        return ""
    ages = [age for trend in situation.of(PRESSURES).values() for age in trend.recent]
    high = [
        each
        for each in situation.readings
        if situation.age(each) <= max(ages, default=MONTH_DAYS - 1)
        and any((each[name] or 0) >= limit for name, limit in situation.limits.high.items())
    ]
    if not high or moment_of(high[-1]) - moment_of(high[0]) < timedelta(hours=hours):
        return ""
    return " and ".join(
        f"{values(each, PRESSURES)} on {dated(moment_of(each))} at {moment_of(each):%H:%M}"
        for each in (high[0], high[-1])
    )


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
