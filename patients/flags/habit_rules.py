"""`weight_gain` and `silent`, from numbers alone."""

from datetime import date, timedelta

import numpy as np

from patients.flags.lifecycle import Finding
from patients.flags.situation import Clear, Situation, Verdict
from patients.models import Flag

GAIN_DAYS = 3
# A gain on any of these last days counts, so that a late upload or a missed night hides none.
GAIN_SOUGHT_DAYS = 3


def judge_weight_gain(situation: Situation, live: Flag | None) -> Verdict:
    limit, trend = situation.limits.weight_gain_kg, situation.trends.get("weight_kg")
    if limit is None:
        return Clear("The rule is turned off.")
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
            Flag.Kind.WEIGHT_GAIN,
            Flag.Severity.WARNING,
            f"Gained {gain:.1f} kg in {_days(took)}, to {weight:.1f} kg on {day.day} {day:%b %Y}; "
            f"the limit is {limit:g} kg in {GAIN_DAYS} days. "
            "Ask about breathlessness and swelling.",
            {"from_kg": round(weight - gain, 2), "to_kg": round(weight, 2), "limit": limit},
            day,
            {"weight_kg": round(gain - limit, 2)},
        )
    # Fluid that has stopped building up has not gone.
    known = weights[~np.isnan(weights)]
    if live and len(known) and known[0] <= live.evidence["from_kg"] + limit / 2:
        return Clear(f"The weight is back at {known[0]:.1f} kg.")
    return None


def judge_silence(situation: Situation, *, enrolled: date, resumed: date | None) -> Verdict:
    limit = situation.limits.silent_days
    if limit is None:
        return Clear("The rule is turned off.")
    if any(trend.failed for trend in situation.trends.values()):
        return None
    last = max(
        filter(None, (each.last_measured for each in situation.trends.values())), default=None
    )
    since = max(last or enrolled, resumed or date.min)
    if (situation.as_of - since).days < limit:
        return Clear(
            "Readings are arriving again." if since == last else "Monitoring has restarted."
        )
    what = (
        f"No reading for {_days((situation.as_of - last).days)}, since {last.day} {last:%b %Y}"
        if last
        else f"No reading since enrolment on {enrolled.day} {enrolled:%b %Y}"
    )
    return Finding(
        Flag.Kind.SILENT,
        Flag.Severity.INFO,
        f"{what}. Check on the patient and the device, or pause monitoring.",
        {"last_reading": last and last.isoformat(), "limit": limit},
        # One silence is one piece of evidence, however long it lasts.
        since,
        {"silence": 0},
    )


def _days(count: int) -> str:
    return "1 day" if count == 1 else f"{count} days"
