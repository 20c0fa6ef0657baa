"""The rule on a patient who has stopped sending a measure that is expected of them.

A measure is expected if the care plan needs it (weight if gain has a limit, otherwise pressure),
or if the patient was in the habit of sending it. It is missing after `silent_days` days, counted
from its last reading or else from enrolment. The count starts again when monitoring resumes after
a pause. The flag closes in the first nightly run after the missing measures have returned.
"""

from datetime import date
from itertools import pairwise
from statistics import median

from patients.measures import MEASURES, TABLE, WEIGHT
from patients.rules.evidence import DailyEvidence
from patients.rules.rule import INFO, TURNED_OFF, WARNING, Clear, DailyRule, Finding, Verdict
from patients.rules.situation import Situation, Trend
from patients.rules.thresholds import MONTH_DAYS
from patients.rules.wording import dated, days

# A cuff sends the diastolic pressure and the pulse with the systolic, which stands for all three.
_SENT_SEPARATELY = [name for name in MEASURES if name not in ("diastolic", "pulse")]
# A measure sent on so many days within four weeks is a habit.
_DAYS_IN_A_HABIT = 4


class SilenceEvidence(DailyEvidence):
    last_reading: str | None
    limit: int
    missing: list[str]
    """The measures that have stopped."""


def _judge(situation: Situation) -> Verdict:
    limit, trends = situation.limits.silent_days, situation.trends
    if limit is None:
        return TURNED_OFF
    # Give no verdict if a broken series hides when its measure was last sent.
    if any(trend.failed and not trend.last_measured for trend in trends.values()):
        return None
    last_day = {name: trend.last_measured for name, trend in trends.items() if trend.last_measured}
    newest = max(last_day.values(), default=None)
    resumed = situation.resumed or date.min
    last_heard = max(newest or situation.enrolled, resumed)
    is_all_silent = (situation.as_of - last_heard).days >= limit

    # For each missing measure, the day from which its silence is counted.
    missing_since = {}
    for name, allowed_days in _expected(situation, limit).items():
        start = max(last_day.get(name) or situation.enrolled, resumed)
        if is_all_silent or (situation.as_of - start).days >= allowed_days:
            missing_since[name] = min(start, situation.as_of)
    if not missing_since:
        restarted = resumed > (newest or date.min)
        return Clear("Monitoring has restarted." if restarted else "Readings are arriving again.")

    if is_all_silent:
        facts = [_missing("reading", newest, situation)]
    else:
        facts = [_missing(_label(name), last_day.get(name), situation) for name in missing_since]
    last_reading = newest.isoformat() if newest else None
    longest_silence = (situation.as_of - min(missing_since.values())).days
    # In pregnancy and heart failure, a few unwatched days can be dangerous.
    is_at_risk = situation.limits.pregnancy or situation.limits.weight_gain_week_kg
    return Finding(
        RULE.kind,
        WARNING if is_at_risk else INFO,
        f"{' '.join(facts)} Check on the patient and the device, or pause monitoring.",
        SilenceEvidence(last_reading=last_reading, limit=limit, missing=list(missing_since)),
        # The finding is dated by the silence's start, so a resolved one is not raised again.
        evidence_day=max(missing_since.values()),
        # Only the keys matter. With every excess 0, a longer silence is never worse than a reviewed
        # one, but a further missing measure is.
        excess=dict.fromkeys(missing_since, 0),
        # Danger orders the worklist, and is 0 where a reading becomes urgent. A silence ranks low:
        # it rises from -2 to -1 over four weeks.
        danger=min(longest_silence / MONTH_DAYS, 1) - 2,
    )


def _expected(situation: Situation, limit: int) -> dict[str, float]:
    """Return the measures that should arrive, each with the days after which it is missed."""
    expected: dict[str, float] = {}
    # A habit that the live flag already misses stays expected, however long ago it was.
    already_missing = situation.evidence.get(RULE.kind, {}).get("missing", ())
    for name, trend in situation.of(already_missing).items():
        if trend.last_measured and (situation.as_of - trend.last_measured).days > MONTH_DAYS:
            expected[name] = limit
    for name, trend in situation.of(_SENT_SEPARATELY).items():
        # Skip a measure that was sent within the last `limit` days.
        if trend.within(limit):
            continue
        # `ages` says how many days ago each measured day was, newest first. `habit` has those in
        # the four weeks up to the last of them.
        ages = list(trend.within(Trend.DAYS))
        habit = [age for age in ages if age <= ages[0] + MONTH_DAYS]
        if len(habit) >= _DAYS_IN_A_HABIT:
            # Someone who weighs weekly is not missed after five days.
            usual_gap = median(older - newer for newer, older in pairwise(habit))
            expected[name] = max(limit, 2 * usual_gap)
    needed_by_plan = WEIGHT if situation.limits.weight_gain_week_kg else "systolic"
    return expected | {needed_by_plan: limit}


def _label(name: str) -> str:
    return "blood pressure" if name == "systolic" else TABLE[name].label.lower()


def _missing(what: str, last: date | None, situation: Situation) -> str:
    """Return the sentence on one missing measure, whose `last` day is None if it never came."""
    if last is None:
        return f"No {what} since enrolment on {dated(situation.enrolled)}."
    return f"No {what} for {days((situation.as_of - last).days)}, since {dated(last)}."


RULE = DailyRule(
    kind="silent",
    judge=_judge,
    severity="info, warning",
    raised="A needed or habitual measure is missing for 5 days. It is a warning in pregnancy, or "
    "if weight gain is watched",
    closes="The night after it returns",
    worse="Another measure stops",
    stays_resolved_days=1,
)
