"""The rule on high pressure that the mean hides: at one time of day, or on a few days.

It looks for two patterns in the last 14 days: a part of the day, such as the mornings, that
averages well over the limit, and separate days that are far over it. The setting `hidden_high_mmhg`
says how far. A day's "age" is how many days ago it was.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import fmean

from patients.measures import PRESSURES
from patients.rules.evidence import MeanFacts, moment_of, value_of
from patients.rules.rule import INFO, TURNED_OFF, Clear, DailyRule, Finding, Verdict
from patients.rules.situation import Days, Situation, mean_of
from patients.rules.thresholds import WEEK_DAYS
from patients.rules.wording import dated

AMONG_DAYS = 14
# Each part of the day, with the hour at which it ends.
_PARTS = (("mornings", 12), ("afternoons", 17), ("evenings", 24))
# A whole day must be over the limit by this multiple of the setting: 25 mmHg if that is 10.
DAY_TO_PART = 2.5
# So many parts of days, or whole days, raise the flag. A live one is kept by fewer.
_PARTS_NEEDED, _PARTS_HELD = 7, 4
_DAYS_NEEDED, _DAYS_HELD = 4, 3
# A live flag stays until the part of the day is this far below the level that raises one.
_MARGIN_MMHG = 5
# A new flag also needs this many of the newest mornings, say, to average at least the limit.
_LATEST_PARTS = 3


@dataclass(frozen=True)
class _Pattern:
    """A _Pattern is a set of high days, or high parts of days, of one measure."""

    excess: float
    """How far its mean is beyond what raises the flag."""
    measure: str
    days: Days
    described: str


def _judge(situation: Situation) -> Verdict:
    if not situation.limits.hidden_high_mmhg:
        return TURNED_OFF
    trends = situation.of(PRESSURES)
    if not any(trend.within(WEEK_DAYS) for trend in trends.values()):
        return None
    patterns = [*_high_parts_of_days(situation), *_high_days(situation)]
    if not patterns:
        return Clear("No time of day, and no run of days, is high any more.")

    worst = max(patterns, key=lambda each: each.excess)
    measure, mean, limit = worst.measure, mean_of(worst.days), situation.limits.high[worst.measure]
    overall = mean_of(trends[measure].within(AMONG_DAYS))
    by_date = {str(situation.day(age)): round(value, 2) for age, value in worst.days.items()}
    facts = MeanFacts(limit=limit, mean=round(mean, 2), days=by_date)
    return Finding(
        RULE.kind,
        INFO,
        f"{worst.described} of the two weeks to {dated(situation.as_of)} averaged {mean:.0f} mmHg "
        f"{measure}, over the limit of {limit}; the mean of all days, {overall:.0f}, hides it. "
        "Ask when and whether doses are taken.",
        {measure: facts, "rests_on": sorted(by_date)},
        situation.as_of,
        {measure: round(worst.excess, 2)},
        situation.limits.danger(measure, "high", overall),
    )


def _high_parts_of_days(situation: Situation) -> Iterator[_Pattern]:
    """Yield the parts of the day, such as the mornings, that average well over the limit."""
    # The readings' values by part of the day and measure, and then by age, newest first.
    values: dict[tuple[str, str], dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    measures = [name for name, each in situation.of(PRESSURES).items() if each.within(AMONG_DAYS)]
    for reading in reversed(situation.readings):
        at = moment_of(reading)
        age = (situation.as_of - at.date()).days
        if age >= AMONG_DAYS:
            break
        part = next(name for name, end in _PARTS if at.hour < end)
        for measure in measures:
            if value_of(reading, measure):
                values[part, measure][age].append(value_of(reading, measure))

    is_live = RULE.kind in situation.live
    for (part, measure), by_age in values.items():
        days = {age: fmean(own) for age, own in by_age.items()}
        if len(days) < (_PARTS_HELD if is_live else _PARTS_NEEDED):
            continue
        limit = situation.limits.high[measure]
        excess = mean_of(days) - limit - situation.limits.hidden_high_mmhg
        # Raise no new flag if the newest days are under the limit, as when treatment has worked.
        goes_on = is_live or fmean(list(days.values())[:_LATEST_PARTS]) >= limit
        if goes_on and excess >= (-_MARGIN_MMHG if is_live else 0):
            yield _Pattern(excess, measure, days, f"{len(days)} {part}")


def _high_days(situation: Situation) -> Iterator[_Pattern]:
    """Yield, for each pressure, its days far over the limit, if there are enough of them."""
    is_live = RULE.kind in situation.live
    for measure, trend in situation.of(PRESSURES).items():
        far = situation.limits.high[measure] + DAY_TO_PART * situation.limits.hidden_high_mmhg
        high = {age: mean for age, mean in trend.within(AMONG_DAYS).items() if mean >= far}
        if is_live:
            is_enough = len(high) >= _DAYS_HELD
        else:
            # The mean does not hide one unbroken spell: `sustained_high` has seen it.
            is_enough = len(high) >= _DAYS_NEEDED and not _is_one_spell(high, trend.month)
        if is_enough:
            yield _Pattern(mean_of(high) - far, measure, high, f"{len(high)} days")


def _is_one_spell(high: Days, measured: Days) -> bool:
    """Return whether every measured day from the first high day to the last was high."""
    between = [age for age in measured if min(high) <= age <= max(high)]
    return len(between) == len(high)


RULE = DailyRule(
    kind="hidden_high",
    measures=PRESSURES,
    judge=_judge,
    raised="In two weeks, 7 mornings (or afternoons, or evenings) average 10 over the high limit, "
    "or 4 days are 25 over",
    closes="Their excess is under 5, or only 2 such days remain",
    worse="Over 10 mmHg further",
    worse_by=10,
    stays_resolved_days=AMONG_DAYS,
    covered_by=("sustained_high",),
    is_followed_up=True,
)
