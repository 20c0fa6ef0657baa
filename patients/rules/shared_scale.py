"""A scale that two people use so often that the patient's weights cannot be told apart."""

from patients.measures import WEIGHT
from patients.rules.rule import INFO, TURNED_OFF, Clear, DailyRule, Finding, Verdict
from patients.rules.situation import Situation

_AMONG_DAYS, _RAISED_AT, _HELD_AT = 14, 5, 3


def _judge(situation: Situation) -> Verdict:
    if not situation.limits.weight_gain_week_kg:
        return TURNED_OFF
    trend = situation.trends.get(WEIGHT)
    count = sum(age < _AMONG_DAYS for age in trend.stray_ages) if trend else 0
    fact = f"Someone else seems to have used the scale on {count} of the last {_AMONG_DAYS} days"
    if count < (_HELD_AT if RULE.kind in situation.live else _RAISED_AT):
        return Clear(f"{fact}.")
    reason = f"{fact}, so a gain may go unseen. Check the weights, and who uses it."
    return Finding(RULE.kind, INFO, reason, {"days": count}, situation.as_of, {WEIGHT: 0})


RULE = DailyRule(
    kind="shared_scale",
    measures=(WEIGHT,),
    judge=_judge,
    raised="With a limit on gain: someone else's weight on 5 of the last 14 days",
    closes="At 2 days",
    worse="Never",
    stays_resolved_days=_AMONG_DAYS,
)
