"""The rules on a pressure that has left the patient's usual level, and is heading for a limit.

The usual level is the patient's own median up to two weeks ago. It is compared with the forecast or
the recent measured mean (see `_level`). A flag needs both a large enough change and a level near
the limit on that side.
"""

from dataclasses import dataclass
from functools import partial

from patients.measures import PRESSURES, Side
from patients.rules.evidence import MeanFacts
from patients.rules.rule import INFO, TURNED_OFF, Clear, DailyRule, Finding, Verdict
from patients.rules.situation import Situation, Trend
from patients.rules.thresholds import WEEK_DAYS, is_beyond
from patients.rules.usual import USUAL_ENDS_DAYS_AGO

# How near its limit the level must be, by side and measure. A change that ends further away is a
# recovery, or harmless.
_NEAR_MMHG = {("high", "systolic"): 15, ("high", "diastolic"): 5, ("low", "systolic"): 20}


@dataclass(frozen=True)
class _Drift:
    measure: str
    usual: float
    level: float
    lead_in: str
    """The words that lead up to `level` in the flag's sentence."""

    @property
    def change(self) -> float:
        return abs(self.level - self.usual)


def _judge(side: Side, situation: Situation) -> Verdict:
    limits, upward = situation.limits, side == "high"
    rule, needed = (RISING, limits.rising_mmhg) if upward else (FALLING, limits.falling_mmhg)
    if not needed:
        return TURNED_OFF
    sign = 1 if upward else -1
    is_live = rule.kind in situation.live
    trends, drifts, can_tell = situation.of(rule.measures), [], False
    for measure, trend in trends.items():
        usual = situation.usual(rule.kind, measure, USUAL_ENDS_DAYS_AGO)
        current = _level(trend, upward)
        if usual is None or current is None:
            continue
        can_tell = True
        level, lead_in = current
        # How far the level still is from the limit, in mmHg.
        room = sign * (limits.of_mean(measure)[side] - level)
        near = _NEAR_MMHG[side, measure]
        if upward and measure == "systolic":
            # A rise from a usual level near the low limit is a recovery. So the new level must be
            # at least as near the high limit as the usual one was to the low limit.
            near = min(near, max(round(usual) - limits.low_systolic, 0))
        # It must be both far enough from the usual level and near enough to the limit.
        change_excess = sign * (level - usual) - needed
        nearness_excess = near - room
        if is_beyond(min(change_excess, nearness_excess), is_live=is_live):
            drifts.append(_Drift(measure, usual, level, lead_in))
    if not drifts:
        if any(trend.failed for trend in trends.values()):
            return None
        if can_tell:
            return Clear("The pressure is no longer heading for the limit.")
        return Clear("There are too few recent readings to tell.", for_want_of_data=True)

    worst = max(drifts, key=lambda each: each.change)
    advice = "Ask what has changed" if upward else "Ask about dizziness, and review medication"
    evidence = {
        each.measure: MeanFacts(usual=each.usual, forecast_mean=round(each.level, 2), limit=needed)
        for each in drifts
    }
    return Finding(
        rule.kind,
        INFO,
        f"{worst.lead_in} {worst.level:.0f} mmHg {worst.measure}, {worst.change:.0f} "
        f"{'above' if upward else 'below'} this patient's usual {worst.usual:.0f}. {advice}.",
        evidence,
        situation.as_of,
        {worst.measure: round(worst.change - needed, 2)},
        limits.danger(worst.measure, side, worst.level),
    )


def _level(trend: Trend, upward: bool) -> tuple[float, str] | None:
    """Return the level to judge, and the words that lead up to it in the flag's sentence.

    For a rise it is the forecast, or the recent measured mean if there is no sound forecast. For a
    fall it is the lower of the two.
    """
    levels = []
    # A live flag gets the same test. With a laxer one the level could switch from the measured
    # mean to the forecast, and so close the flag that it had just raised.
    outlook = trend.sound_outlook(is_live=False)
    if outlook:
        levels.append((outlook.mean, f"Next {outlook.days} days likely to average"))
    # A rise waits for the forecast, which discounts one week that is high by chance. A fall is
    # harmful sooner, so its measured mean counts too.
    if trend.recent_mean and min(trend.recent) < WEEK_DAYS and not (upward and levels):
        levels.append((trend.recent_mean, f"The last {len(trend.recent)} measured days averaged"))
    return min(levels, default=None)


RISING = DailyRule(
    kind="rising",
    measures=PRESSURES,
    judge=partial(_judge, "high"),
    raised="The pressure is 10 above usual, and within 15/5 of the high limit",
    closes="The change is 3 short of that, or a week is unmeasured",
    covered_by=("sustained_high", "hidden_high", "predicted_high"),
    is_followed_up=True,
)
FALLING = DailyRule(
    kind="falling",
    measures=("systolic",),
    judge=partial(_judge, "low"),
    raised="The systolic is 15 below usual, and within 20 of the low limit",
    closes=RISING.closes,
    covered_by=("predicted_low",),
)
