"""The cuff's mark for an irregular beat, on several days. One mark is often just movement."""

from patients.rules.rule import INFO, TURNED_OFF, Clear, DailyRule, Finding, Verdict
from patients.rules.situation import Situation, Trend
from patients.rules.thresholds import MONTH_DAYS
from patients.rules.wording import dated

_MEASURED_DAYS = 7


def _judge(situation: Situation) -> Verdict:
    if not (limit := situation.limits.irregular_days):
        return TURNED_OFF
    marked = {situation.age(each) for each in situation.readings if each["irregular"]}
    is_live, trends = RULE.kind in situation.live, situation.of(RULE.measures).values()
    if not (marked or is_live):
        return Clear("The cuff has marked no beat.")
    measured = {age for trend in trends for age in trend.within(Trend.DAYS)}
    last = sorted(measured | marked)[:_MEASURED_DAYS]
    if not last or last[0] >= MONTH_DAYS:
        return None
    marked.intersection_update(last)
    fact = (
        f"The cuff marked an irregular beat on {len(marked)} of the last {len(last)} measured days"
    )
    if len(marked) < (max(limit - 1, 1) if is_live else limit):
        return Clear(f"{fact}.")
    return Finding(
        RULE.kind,
        INFO,
        f"{fact}, most lately on {dated(situation.day(min(marked)))}. Unless the cause is known, "
        "arrange an ECG.",
        {"marked_days": [str(situation.day(age)) for age in sorted(marked)], "limit": limit},
        situation.as_of,
        {"irregular": len(marked) - limit},
        danger=-0.5,
    )


RULE = DailyRule(
    kind="irregular_beat",
    measures=("systolic", "pulse"),
    judge=_judge,
    raised="The cuff marked an irregular beat on 3 of the last 7 measured days",
    closes="At two days fewer",
    worse="Over 2 days more",
    worse_by=2,
    stays_resolved_days=MONTH_DAYS,
)
