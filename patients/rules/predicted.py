"""A mean pressure that is forecast to pass a limit."""

from collections.abc import Collection
from functools import partial

from patients.measures import PRESSURES
from patients.rules.rule import (
    INFO,
    WARNING,
    Clear,
    DailyRule,
    Finding,
    Verdict,
)
from patients.rules.situation import Situation, Trend
from patients.rules.thresholds import WEEK_DAYS, chance_above, is_likely
from patients.rules.wording import whole


def _judge(kind: str, situation: Situation) -> Verdict:
    upward, low = kind == "predicted_high", situation.limits.low_systolic
    trends = situation.of(limits := situation.limits.high if upward else {"systolic": low})
    if not upward and any((each.week_mean or low) < low for each in trends.values()):
        return Clear("The measured mean is now below the limit.")
    outlooks = {measure: trend.outlook for measure, trend in trends.items() if trend.outlook}
    above = {
        name: chance_above(limits[name], each.mean, each.sd) for name, each in outlooks.items()
    }
    chances = {measure: chance if upward else 1 - chance for measure, chance in above.items()}
    is_held = kind in situation.live and not is_likely(
        max(chances.values(), default=0), is_live=False
    )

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
    if not sentences:
        return nothing_forecast(trends.values())
    # Low pressure means falls within days; high pressure does its harm over months.
    severity = INFO if upward else WARNING
    return Finding(kind, severity, " ".join(sentences), evidence, situation.as_of, excess)


def nothing_forecast(trends: Collection[Trend]) -> Verdict:
    if any(trend.failed for trend in trends):
        return None
    if any(trend.outlook for trend in trends):
        return Clear("The forecast is back within the limit.")
    return Clear("There are too few recent readings to forecast from.")


_rule = partial(DailyRule, measures=PRESSURES, closes="At a chance of 35%")
HIGH = _rule(
    kind="predicted_high", judge=partial(_judge, "predicted_high"), covered_by=("sustained_high",)
)
LOW = _rule(kind="predicted_low", judge=partial(_judge, "predicted_low"))
