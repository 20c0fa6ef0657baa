"""A measure that the plan needs, or that the patient used to send, and that has stopped."""

from datetime import date
from itertools import pairwise
from statistics import median

from patients.measures import MEASURES, TABLE, WEIGHT
from patients.rules.rule import INFO, TURNED_OFF, Clear, DailyRule, Finding, Verdict
from patients.rules.situation import Situation, Trend
from patients.rules.thresholds import MONTH_DAYS
from patients.rules.wording import dated, days

# The cuff gives these with the systolic pressure, which stands for all three.
_WITH_THE_CUFF = ("diastolic", "pulse")
_DAYS_IN_A_HABIT = 4


def _judge(situation: Situation) -> Verdict:
    if (limit := situation.limits.silent_days) is None:
        return TURNED_OFF
    trends = situation.trends
    if any(trend.failed and not trend.last_measured for trend in trends.values()):
        return None
    last = {name: day for name, trend in trends.items() if (day := trend.last_measured)}
    resumed = situation.resumed or date.min
    newest = max(last.values(), default=None)
    is_all_silent = (situation.as_of - max(newest or situation.enrolled, resumed)).days >= limit
    since = {}
    for name, patience in _expected(situation, limit).items():
        start = max(last.get(name) or _start(name, situation), resumed)
        if is_all_silent or (situation.as_of - start).days >= patience:
            since[name] = min(start, situation.as_of)
    if not since:
        restarted = resumed > (newest or date.min)
        return Clear("Monitoring has restarted." if restarted else "Readings are arriving again.")

    if is_all_silent:
        what = _missing("reading", newest, situation)
    else:
        what = " ".join(_missing(_label(name), last.get(name), situation) for name in since)
    return Finding(
        RULE.kind,
        INFO,
        f"{what} Check on the patient and the device, or pause monitoring.",
        {"last_reading": newest and newest.isoformat(), "limit": limit, "missing": list(since)},
        # One silence is one piece of evidence, however long it lasts.
        max(since.values()),
        dict.fromkeys(since, 0),
        danger=min((situation.as_of - min(since.values())).days / MONTH_DAYS, 1) - 2,
    )


def _needed(situation: Situation) -> str:
    return WEIGHT if situation.limits.weight_gain_week_kg else "systolic"


def _expected(situation: Situation, limit: int) -> dict[str, float]:
    """Return the measures that should arrive, each with the days after which it is missed."""
    # A habit that is already missed is not forgotten as it leaves the trend's days.
    missing = situation.of(situation.evidence.get(RULE.kind, {}).get("missing", ()))
    expected: dict[str, float] = {
        name: limit
        for name, trend in missing.items()
        if trend.last_measured and (situation.as_of - trend.last_measured).days > MONTH_DAYS
    }
    for name, trend in situation.of(m for m in MEASURES if m not in _WITH_THE_CUFF).items():
        if trend.within(limit):
            continue
        ages = list(trend.within(Trend.DAYS))
        habit = [age for age in ages if age <= ages[0] + MONTH_DAYS]
        if len(habit) >= _DAYS_IN_A_HABIT:
            # Someone who weighs weekly is not missed after five days.
            expected[name] = max(limit, 2 * median(b - a for a, b in pairwise(habit)))
    return expected | {_needed(situation): limit}


def _start(name: str, situation: Situation) -> date:
    """From when a measure that was never sent is missed. A weight that the plan needs is
    missed from the first reading of any kind, which may be older than the enrolment."""
    ages = [age for each in situation.trends.values() for age in each.within(Trend.DAYS)]
    first = situation.day(max(ages)) if ages and name == WEIGHT else date.max
    return min(situation.enrolled, first)


def _label(name: str) -> str:
    return "blood pressure" if name == "systolic" else TABLE[name].label.lower()


def _missing(what: str, last: date | None, situation: Situation) -> str:
    if last is None:
        return f"No {what} since enrolment on {dated(situation.enrolled)}."
    return f"No {what} for {days((situation.as_of - last).days)}, since {dated(last)}."


RULE = DailyRule(
    kind="silent",
    judge=_judge,
    raised="A measure that the plan needs, or that the patient used to send, is missing for 5 days",
    closes="At the next night with one",
    worse="Another measure stops",
    stays_resolved_days=1,
)
