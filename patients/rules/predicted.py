"""The rules on a mean pressure that is forecast to pass the high or the low limit.

The forecast is taken as a normal distribution. A flag is raised if its chance of being beyond the
limit is over 50%, and a live flag is kept while that is over 35%.
"""

from functools import partial

from patients.measures import PRESSURES, Side
from patients.rules.rule import INFO, WARNING, Clear, DailyRule, Finding, Verdict
from patients.rules.situation import Outlook, Situation
from patients.rules.thresholds import WEEK_DAYS, chance_above, is_likely
from patients.rules.wording import whole


def _judge(side: Side, situation: Situation) -> Verdict:
    upward, low = side == "high", situation.limits.low_systolic
    rule = HIGH if upward else LOW
    limits = situation.limits.high if upward else {"systolic": low}
    trends, is_live = situation.of(limits), rule.kind in situation.live
    if not upward and any((each.recent_mean or low) < low for each in trends.values()):
        return Clear("The measured mean is now below the limit.")
    outlooks: dict[str, Outlook] = {}
    chances = {}
    for measure, trend in trends.items():
        outlook = trend.sound_outlook(is_live=is_live)
        if outlook:
            above = chance_above(limits[measure], outlook.mean, outlook.sd)
            outlooks[measure], chances[measure] = outlook, above if upward else 1 - above
    # The lower threshold for a live flag applies only if no measure passes the one for a new flag.
    is_held = is_live and not is_likely(max(chances.values(), default=0), is_live=False)
    evidence, excess, sentences = {}, {}, []
    for measure, chance in chances.items():
        if not is_likely(chance, is_live=is_held):
            continue
        trend, outlook, limit = trends[measure], outlooks[measure], limits[measure]
        excess[measure] = round(outlook.mean - limit if upward else limit - outlook.mean, 2)
        evidence[measure] = trend.evidence(limit) | {
            "forecast_mean": round(outlook.mean, 2),
            "forecast_sd": round(outlook.sd, 2),
            "chance": round(chance, 3),
        }
        lately = (
            f"the last {WEEK_DAYS} averaged {whole(trend.week_mean, limit)}"
            if trend.week_mean
            else f"only {trend.days_in_week} of the last {WEEK_DAYS} were measured"
        )
        # No forecast is certain, so the chance never reads 100%.
        sentences.append(
            f"Next {outlook.days} days likely to average {whole(outlook.mean, limit)} mmHg "
            f"{measure}, {min(chance, 0.99):.0%} chance {'above' if upward else 'below'} {limit}; "
            f"{lately}."
        )
    if sentences:
        danger = max(situation.limits.danger(name, side, outlooks[name].mean) for name in excess)
        reason = " ".join(sentences)
        return Finding(rule.kind, rule.severity, reason, evidence, situation.as_of, excess, danger)
    if any(trend.failed for trend in trends.values()):
        return None
    if outlooks:
        return Clear("The forecast is back within the limit.")
    return Clear("There are too few recent readings to forecast from.", for_want_of_data=True)


# LOW is a warning and HIGH only info: low pressure can make a patient fall within days, while high
# pressure does its harm over months.
HIGH = DailyRule(
    kind="predicted_high",
    measures=PRESSURES,
    judge=partial(_judge, "high"),
    severity=INFO,
    raised="The next 8 days will probably average above the high limit",
    closes="The chance falls to 35%, or a week is unmeasured",
    covered_by=("sustained_high", "hidden_high"),
    is_followed_up=True,
)
LOW = DailyRule(
    kind="predicted_low",
    measures=("systolic",),
    judge=partial(_judge, "low"),
    severity=WARNING,
    raised="The next 8 days will probably average below the low systolic limit",
    closes=HIGH.closes,
)
