"""A mean pressure at or above the limit."""

from patients.measures import PRESSURES
from patients.rules.rule import (
    WARNING,
    Clear,
    DailyRule,
    Finding,
    Verdict,
)
from patients.rules.situation import Situation
from patients.rules.thresholds import WEEK_DAYS, is_beyond
from patients.rules.wording import whole


def _judge(situation: Situation) -> Verdict:
    limits, as_of = situation.limits.high, situation.as_of
    trends = situation.of(limits)
    means = {name: trend.week_mean for name, trend in trends.items() if trend.week_mean}
    if not means:
        # A patient who stops measuring has not got better.
        return None
    excess = {name: round(mean - limits[name], 6) for name, mean in means.items()}
    shown = "/".join(whole(means[name], limits[name]) if name in means else "–" for name in limits)
    fact = (
        f"The {WEEK_DAYS} days to {as_of.day} {as_of:%b %Y} averaged {shown} mmHg "
        f"({max(trend.days_in_week for trend in trends.values())} days measured)"
    )
    limit = f"the limit of {limits['systolic']}/{limits['diastolic']}"
    if is_beyond(max(excess.values()), is_live=False):
        reason = f"{fact}, at or above {limit}. Review treatment and adherence."
    elif is_beyond(max(excess.values()), is_live="sustained_high" in situation.live):
        reason = f"{fact}, only just under {limit} after being above it. Keep watching."
    else:
        return Clear(f"{fact}, under {limit}.")
    evidence = {name: trends[name].evidence(limits[name]) for name in means}
    return Finding("sustained_high", WARNING, reason, evidence, as_of, excess)


RULE = DailyRule(kind="sustained_high", measures=PRESSURES, judge=_judge, closes="At 3 mmHg below")
