"""The rules on a slow gain and a fast loss of weight, for plans that have a limit on gain.

A slow gain is a rise in the weekly median weight within four weeks. A loss is a fall of more than
its limit within a week, which the last two weighings both show. `weights` are daily means by age,
which is days ago, newest first.
"""

from collections.abc import Iterator
from datetime import date
from statistics import median

from patients.measures import WEIGHT
from patients.rules.evidence import DailyEvidence
from patients.rules.rule import INFO, TURNED_OFF, WARNING, Clear, DailyRule, Finding, Verdict
from patients.rules.situation import Days, Situation, Trend
from patients.rules.thresholds import MONTH_DAYS, WEEK_DAYS
from patients.rules.usual import USUAL_ENDS_DAYS_AGO
from patients.rules.wording import dated, days

# After a person has resolved a change of weight, it must grow by this much to be flagged again.
_NEWS_AFTER_RESOLVING_KG = 1
# A loss counts if it began this recently.
_LOSS_SOUGHT_DAYS = 21


class WeightChangeEvidence(DailyEvidence):
    from_kg: float
    from_day: str
    to_kg: float
    limit: float


def _judge_slow_gain(situation: Situation) -> Verdict:
    limit, trend = situation.limits.slow_gain_kg, situation.trends.get(WEIGHT)
    if not (limit and situation.limits.weight_gain_week_kg):
        return TURNED_OFF
    if trend is None or len(trend.month) < 2:
        return None
    weights, newest = trend.within(Trend.DAYS), min(trend.month)
    medians = dict(_weekly_medians(weights, newest))
    now_kg = medians[newest]
    # The median lags, so a gain that the newest weighing shows to be gone raises no flag.
    starts = [
        (kg, situation.day(age))
        for age, kg in medians.items()
        if round(now_kg - kg, 2) >= limit
        and weights[newest] - kg > limit / 2
        and not _was_resolved(situation, now_kg, age)
    ]
    # A live flag keeps its start, however long ago that is, until half the limit is left.
    live = situation.evidence.get(SLOW_GAIN.kind)
    if live and now_kg - live["from_kg"] > limit / 2:
        starts.append((live["from_kg"], date.fromisoformat(live["from_day"])))
    if not starts:
        return Clear(f"The week's median weight, {now_kg:.1f} kg, shows no gain beyond the limit.")

    from_kg, from_day = min(starts)
    gain, day = round(now_kg - from_kg, 2), situation.day(newest)
    return Finding(
        SLOW_GAIN.kind,
        WARNING,
        f"Gained {gain:.1f} kg slowly: the week's median weight was {from_kg:.1f} kg on "
        f"{dated(from_day)} and {now_kg:.1f} kg on {dated(day)}; the limit is {limit:g} kg in four "
        "weeks. Ask about breathlessness and swelling.",
        WeightChangeEvidence(from_kg=from_kg, from_day=str(from_day), to_kg=now_kg, limit=limit),
        day,
        {WEIGHT: round(gain - limit, 2)},
        # Danger orders the worklist, and is 0 where a reading is urgent. This is -0.75 at the
        # limit.
        danger=gain / limit / 4 - 1,
    )


def _weekly_medians(weights: Days, newest: int) -> Iterator[tuple[int, float]]:
    """Yield the age and the median weight of each week that ends with a weighing of the month.

    A week with one weighing borrows the one before it, so that no single weighing decides.
    """
    ages = list(weights)
    for place, end in enumerate(ages):
        if end > newest + MONTH_DAYS:
            return
        week = [age for age in ages[place : place + WEEK_DAYS] if age < end + WEEK_DAYS]
        if len(week) < 2:
            week = ages[place : place + 2]
        yield end, round(median(weights[age] for age in week), 2)


def _was_resolved(situation: Situation, now_kg: float, start_age: int) -> bool:
    """Return whether a person has resolved this same gain, under either rule on gain."""
    # A week's median lags, so the week that ends at `start_age` counts from its first day.
    first_day = situation.day(start_age + WEEK_DAYS - 1)
    for kind in ("weight_gain", SLOW_GAIN.kind):
        resolved = situation.resolved.get(kind)
        began_before = resolved and first_day < resolved["day"]
        if resolved and began_before and now_kg <= resolved["to_kg"] + _NEWS_AFTER_RESOLVING_KG:
            return True
    return False


def _judge_loss(situation: Situation) -> Verdict:
    limit, trend = situation.limits.weight_loss_kg, situation.trends.get(WEIGHT)
    if not (limit and situation.limits.weight_gain_week_kg):
        return TURNED_OFF
    if trend is None or len(trend.month) < 2:
        return None
    # These are the ages of the last two measured days.
    newest, previous = trend.latest(2)
    weights = trend.within(newest + _LOSS_SOUGHT_DAYS)
    now_kg = weights[newest]
    # Both of the last two weighings must show the loss.
    heavier_kg = max(now_kg, trend.month[previous])
    needed = limit / 2 if LOSS.kind in situation.live else limit
    starts = [
        (kg, age)
        for age, kg in weights.items()
        if round(kg - heavier_kg, 2) > needed and _fell_within_a_week(weights, age, limit)
    ]
    # Fluid that was gained and has been treated away is no loss.
    usual = situation.usual(LOSS.kind, WEIGHT, USUAL_ENDS_DAYS_AGO)
    if not starts or (usual is not None and now_kg > usual - limit / 2):
        return Clear(f"The weight, {now_kg:.1f} kg, shows no recent loss beyond the limit.")

    from_kg, start_age = max(starts)
    loss = round(from_kg - now_kg, 2)
    from_day, day = situation.day(start_age), situation.day(newest)
    return Finding(
        LOSS.kind,
        INFO,
        f"Lost {loss:.1f} kg in {days(start_age - newest)}, from {from_kg:.1f} kg on "
        f"{dated(from_day)} to {now_kg:.1f} kg on {dated(day)}; the limit is {limit:g} kg in a "
        "week. Ask about thirst and dizziness, and review diuretics.",
        WeightChangeEvidence(
            from_kg=round(from_kg, 2), from_day=str(from_day), to_kg=round(now_kg, 2), limit=limit
        ),
        day,
        {WEIGHT: round(loss - limit, 2)},
        # This is -1.25 at the limit, so a loss ranks below a gain.
        danger=loss / limit / 4 - 1.5,
    )


def _fell_within_a_week(weights: Days, start_age: int, limit: float) -> bool:
    following = (kg for age, kg in weights.items() if 0 < start_age - age <= WEEK_DAYS)
    return any(round(weights[start_age] - kg, 2) > limit for kg in following)


SLOW_GAIN = DailyRule(
    kind="slow_weight_gain",
    measures=(WEIGHT,),
    judge=_judge_slow_gain,
    severity=WARNING,
    raised="The week's median weight is up 2.5 kg within 4 weeks",
    closes="The gain is down to half the limit",
    worse="Over 1 kg more",
    worse_by=1,
    # The rule itself compares with what was resolved.
    stays_resolved_days=0,
    covered_by=("weight_gain",),
)
LOSS = DailyRule(
    kind="weight_loss",
    measures=(WEIGHT,),
    judge=_judge_loss,
    raised="Two weighings show a loss of over 3.5 kg in a week, to below usual",
    closes="The loss is down to half the limit, or three weeks pass",
    worse="Over 1 kg more",
    worse_by=1,
    stays_resolved_days=_LOSS_SOUGHT_DAYS,
)
