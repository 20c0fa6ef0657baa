"""A pressure that has left the patient's usual level, and is heading for a limit."""

from functools import partial

import numpy as np

from patients.measures import PRESSURES, Side
from patients.rules.rule import INFO, TURNED_OFF, Clear, DailyRule, Finding, Verdict
from patients.rules.situation import Situation, Trend
from patients.rules.thresholds import WEEK_DAYS, is_beyond

# The usual level leaves out the last fortnight, which may already hold the change.
USUAL_ENDS_DAYS_AGO = 14
MIN_DAYS_FOR_USUAL = 8
# A change that ends further from its limit is a recovery, or harmless.
_NEAR_MMHG = {("high", "systolic"): 15, ("high", "diastolic"): 5, ("low", "systolic"): 20}


def _judge(side: Side, situation: Situation) -> Verdict:
    limits, upward = situation.limits, side == "high"
    rule, needed = (RISING, limits.rising_mmhg) if upward else (FALLING, limits.falling_mmhg)
    if not needed:
        return TURNED_OFF
    sign, is_live = 1 if upward else -1, rule.kind in situation.live
    trends, changes, is_known = situation.of(rule.measures), [], False
    for measure, trend in trends.items():
        earlier = trend.days[:-USUAL_ENDS_DAYS_AGO]
        earlier = earlier[np.isfinite(earlier)]
        if len(earlier) < MIN_DAYS_FOR_USUAL or not (level := _level(trend, upward)):
            continue
        is_known, usual, (now, told) = True, float(np.add.reduce(earlier)) / len(earlier), level
        room = sign * (limits.of_mean(measure)[side] - now)
        near = _NEAR_MMHG[side, measure]
        if upward and measure == "systolic":
            # From near the low limit it is a recovery, until it is as near the high one.
            near = min(near, max(round(usual) - limits.low_systolic, 0))
        change = sign * (now - usual)
        if is_beyond(min(change - needed, near - room), is_live=is_live):
            changes.append((change, measure, usual, now, told))
    if not changes:
        if any(trend.failed for trend in trends.values()):
            return None
        if is_known:
            return Clear("The pressure is no longer heading for the limit.")
        return Clear("There are too few recent readings to tell.", for_want_of_data=True)

    change, measure, usual, now, told = max(changes)
    advice = "Ask what has changed" if upward else "Ask about dizziness, and review medication"
    return Finding(
        rule.kind,
        INFO,
        f"{told} {now:.0f} mmHg {measure}, {change:.0f} {'above' if upward else 'below'} "
        f"this patient's usual {usual:.0f}. {advice}.",
        {measure: {"usual": round(usual, 2), "forecast_mean": round(now, 2), "limit": needed}},
        situation.as_of,
        {measure: round(change - needed, 2)},
        limits.danger(measure, side, now),
    )


def _level(trend: Trend, upward: bool) -> tuple[float, str] | None:
    """Return where the pressure now is, and the words that lead up to that number."""
    levels = []
    # The same test for a live flag: a change of source would close what it had just raised.
    if outlook := trend.sound_outlook(is_live=False):
        levels.append((outlook.mean, f"Next {outlook.days} days likely to average"))
    # A forecast discounts a week's chance rise. A fall does its harm too soon to wait for that.
    if trend.recent_mean and min(trend.recent) < WEEK_DAYS and not (upward and levels):
        levels.append((trend.recent_mean, f"The last {len(trend.recent)} measured days averaged"))
    return min(levels, default=None)


RISING = DailyRule(
    kind="rising",
    measures=PRESSURES,
    judge=partial(_judge, "high"),
    raised="The pressure is 10 mmHg above its usual level, and near the high limit",
    closes="At 3 mmHg less, or after a week unmeasured",
    covered_by=("sustained_high", "predicted_high"),
    is_followed_up=True,
)
FALLING = DailyRule(
    kind="falling",
    measures=("systolic",),
    judge=partial(_judge, "low"),
    raised="The systolic pressure is 15 mmHg below its usual level, and near the low limit",
    closes=RISING.closes,
    covered_by=("predicted_low",),
)
