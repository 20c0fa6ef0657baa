"""The rule on a scale that someone else uses so often that a patient's gain could go unseen.

A "stray" is a weight that seems to be someone else's, and so is left out of the daily means. The
rule counts the recent days that have one, for patients whose weight gain has a limit.
"""

from patients.measures import WEIGHT
from patients.rules.evidence import DailyEvidence
from patients.rules.rule import INFO, TURNED_OFF, Clear, DailyRule, Finding, Verdict
from patients.rules.situation import Situation

_AMONG_DAYS = 14
# On so many of those days, a stray weight raises the flag or keeps a live one.
_RAISED_AT, _HELD_AT = 5, 3


class SharedScaleEvidence(DailyEvidence):
    days: int


def _judge(situation: Situation) -> Verdict:
    if not situation.limits.weight_gain_week_kg:
        return TURNED_OFF
    trend = situation.trends.get(WEIGHT)
    count = sum(age < _AMONG_DAYS for age in trend.stray_ages) if trend else 0
    fact = f"Someone else seems to have used the scale on {count} of the last {_AMONG_DAYS} days"
    if count < (_HELD_AT if RULE.kind in situation.live else _RAISED_AT):
        return Clear(f"{fact}.")
    reason = f"{fact}, so a gain may go unseen. Check the weights, and who uses it."
    evidence = SharedScaleEvidence(days=count)
    # The excess is always 0, so this finding never counts as worse than a reviewed one.
    return Finding(RULE.kind, INFO, reason, evidence, situation.as_of, {WEIGHT: 0})


RULE = DailyRule(
    kind="shared_scale",
    measures=(WEIGHT,),
    judge=_judge,
    raised="Someone else's weight appears on 5 of the last 14 days",
    closes="Only 2 such days remain",
    worse="Never",
    stays_resolved_days=_AMONG_DAYS,
)
