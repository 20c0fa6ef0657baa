"""A quick gain in weight, which in heart failure is fluid."""

from datetime import timedelta

import numpy as np

from patients.measures import WEIGHT
from patients.rules.rule import (
    TURNED_OFF,
    WARNING,
    Clear,
    DailyRule,
    Finding,
    Verdict,
)
from patients.rules.situation import Situation
from patients.rules.wording import days

GAIN_DAYS = 3
# A gain on any of these last days counts, so that a late upload or a missed night hides none.
GAIN_SOUGHT_DAYS = 3


def _judge(situation: Situation) -> Verdict:
    limit, trend = situation.limits.weight_gain_kg, situation.trends.get(WEIGHT)
    if limit is None:
        return TURNED_OFF
    if trend is None or trend.failed:
        return None
    # (gain, days ago, days it took, weight)
    weights = trend.days[::-1]
    gains = [
        (round(float(weights[ago] - weights[ago + took]), 2), ago, took, float(weights[ago]))
        for ago in range(GAIN_SOUGHT_DAYS)
        for took in range(1, GAIN_DAYS + 1)
        if not np.isnan(weights[ago] + weights[ago + took])
    ]
    if gains and max(gains)[0] > limit:
        gain, ago, took, weight = max(gains)
        day = situation.as_of - timedelta(ago)
        return Finding(
            "weight_gain",
            WARNING,
            f"Gained {gain:.1f} kg in {days(took)}, to {weight:.1f} kg on {day.day} {day:%b %Y}; "
            f"the limit is {limit:g} kg in {GAIN_DAYS} days. "
            "Ask about breathlessness and swelling.",
            {"from_kg": round(weight - gain, 2), "to_kg": round(weight, 2), "limit": limit},
            day,
            {WEIGHT: round(gain - limit, 2)},
        )
    # Fluid that has stopped building up has not gone.
    known = weights[~np.isnan(weights)]
    live = situation.evidence.get("weight_gain")
    if live and len(known) and known[0] <= live["from_kg"] + limit / 2:
        return Clear(f"The weight is back at {known[0]:.1f} kg.")
    return None


RULE = DailyRule(
    kind="weight_gain",
    measures=(WEIGHT,),
    judge=_judge,
    closes="Within half the limit of where it began",
    worse_by=0.5,
    looks_back_days=GAIN_DAYS + 1,
    stays_resolved_days=GAIN_SOUGHT_DAYS,
)
