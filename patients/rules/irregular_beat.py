"""The rule on a cuff that marks an irregular beat on several days. One mark is often movement."""

from patients.rules.evidence import DailyEvidence
from patients.rules.rule import INFO, TURNED_OFF, Clear, DailyRule, Finding, Verdict
from patients.rules.situation import Situation, Trend
from patients.rules.thresholds import MONTH_DAYS
from patients.rules.wording import dated

_MEASURED_DAYS = 7


class IrregularBeatEvidence(DailyEvidence):
    marked_days: list[str]
    limit: int


def _judge(situation: Situation) -> Verdict:
    limit = situation.limits.irregular_days
    if not limit:
        return TURNED_OFF
    # `marked` and `measured` hold days by their age, which is how many days ago they were.
    marked = {situation.age(each) for each in situation.readings if each["irregular"]}
    is_live, trends = RULE.kind in situation.live, situation.of(RULE.measures).values()
    if not (marked or is_live):
        return Clear("The cuff has marked no beat.")
    measured = {age for trend in trends for age in trend.within(Trend.DAYS)}
    last = sorted(measured | marked)[:_MEASURED_DAYS]
    # With nothing measured for a month, the rule cannot tell.
    if not last or last[0] >= MONTH_DAYS:
        return None
    marked.intersection_update(last)
    fact = (
        f"The cuff marked an irregular beat on {len(marked)} of the last {len(last)} measured days"
    )
    # One day fewer keeps a live flag, so that it does not close and reopen.
    needed = max(limit - 1, 1) if is_live else limit
    if len(marked) < needed:
        return Clear(f"{fact}.")
    marked_days = [str(situation.day(age)) for age in sorted(marked)]
    return Finding(
        RULE.kind,
        INFO,
        f"{fact}, most lately on {dated(situation.day(min(marked)))}. Unless the cause is known, "
        "arrange an ECG.",
        IrregularBeatEvidence(marked_days=marked_days, limit=limit),
        situation.as_of,
        {"irregular": len(marked) - limit},
        # A fixed place in the worklist, on a scale where a reading becomes urgent at 0.
        danger=-0.5,
    )


RULE = DailyRule(
    kind="irregular_beat",
    measures=("systolic", "pulse"),
    judge=_judge,
    raised="The cuff marked an irregular beat on 3 of the last 7 measured days",
    closes="Only 1 such day remains",
    worse="Over 2 days more",
    worse_by=2,
    stays_resolved_days=MONTH_DAYS,
)
