"""`sustained_high`, `predicted_high`, `predicted_low` and `rising`, from numbers alone."""

import math
from collections.abc import Collection, Iterable, Mapping

import numpy as np

from patients.flags.lifecycle import Finding
from patients.flags.situation import Clear, Situation, Trend, Verdict
from patients.flags.thresholds import WEEK_DAYS, chance_above, is_beyond, is_likely
from patients.models import Flag

# The usual level leaves out the last fortnight, which may already hold the rise.
USUAL_ENDS_DAYS_AGO = 14
MIN_DAYS_FOR_USUAL = 14


def judge_pressure(situation: Situation) -> dict[Flag.Kind, Verdict]:
    """A patient gets the most telling of the flags about high pressure, not all three."""
    limits, systolic = situation.limits, situation.trends.get("systolic")
    already = Clear("Another flag now covers this.")

    def stands(kind: Flag.Kind, verdict: Verdict) -> bool:
        return isinstance(verdict, Finding) or (verdict is None and kind in situation.live)

    verdicts: dict[Flag.Kind, Verdict] = {}
    is_covered = False
    for kind, verdict in (
        (Flag.Kind.SUSTAINED_HIGH, _sustained_high(situation)),
        (Flag.Kind.PREDICTED_HIGH, _predicted(Flag.Kind.PREDICTED_HIGH, situation, limits.high)),
    ):
        verdicts[kind] = already if is_covered else verdict
        is_covered = is_covered or stands(kind, verdict)
    verdicts[Flag.Kind.RISING] = already if is_covered else _rising(situation)
    verdicts[Flag.Kind.PREDICTED_LOW] = (
        Clear("The measured mean is now below the limit.")
        if systolic and (systolic.week_mean or math.inf) < limits.low_systolic
        else _predicted(Flag.Kind.PREDICTED_LOW, situation, {"systolic": limits.low_systolic})
    )
    return verdicts


def _sustained_high(situation: Situation) -> Verdict:
    limits, as_of = situation.limits.high, situation.as_of
    trends = _of(situation, limits)
    means = {name: trend.week_mean for name, trend in trends.items() if trend.week_mean}
    if not means:
        # A patient who stops measuring has not got better.
        return None
    excess = {name: round(mean - limits[name], 6) for name, mean in means.items()}
    shown = "/".join(_whole(means[name], limits[name]) if name in means else "–" for name in limits)
    fact = (
        f"The {WEEK_DAYS} days to {as_of.day} {as_of:%b %Y} averaged {shown} mmHg "
        f"({max(trend.days_in_week for trend in trends.values())} days measured)"
    )
    limit = f"the limit of {limits['systolic']}/{limits['diastolic']}"
    if is_beyond(max(excess.values()), is_live=False):
        reason = f"{fact}, at or above {limit}. Review treatment and adherence."
    elif is_beyond(max(excess.values()), is_live=Flag.Kind.SUSTAINED_HIGH in situation.live):
        reason = f"{fact}, only just under {limit} after being above it. Keep watching."
    else:
        return Clear(f"{fact}, under {limit}.")
    evidence = {name: _week_evidence(trends[name], limits[name]) for name in means}
    return Finding(Flag.Kind.SUSTAINED_HIGH, Flag.Severity.WARNING, reason, evidence, as_of, excess)


def _predicted(kind: Flag.Kind, situation: Situation, limits: Mapping[str, int]) -> Verdict:
    upward, trends = kind == Flag.Kind.PREDICTED_HIGH, _of(situation, limits)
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
        evidence[measure] = _week_evidence(trend, limit) | {
            "forecast_mean": round(outlook.mean, 2),
            "forecast_sd": round(outlook.sd, 2),
            "chance": round(chance, 3),
        }
        lately = (
            f"the last {WEEK_DAYS} averaged {_whole(trend.week_mean, limit)}"
            if trend.week_mean
            else f"only {trend.days_in_week} of the last {WEEK_DAYS} were measured"
        )
        # No forecast is certain, so the chance never reads 100%.
        sentences.append(
            f"Next {outlook.days} days likely to average {_whole(outlook.mean, limit)} mmHg "
            f"{measure}, {min(chance, 0.99):.0%} chance {'above' if upward else 'below'} {limit}; "
            f"{lately}."
        )
    if not sentences:
        return _nothing_forecast(trends.values())
    # Low pressure means falls within days; high pressure does its harm over months.
    severity = Flag.Severity.INFO if upward else Flag.Severity.WARNING
    return Finding(kind, severity, " ".join(sentences), evidence, situation.as_of, excess)


def _rising(situation: Situation) -> Verdict:
    limit, trends = situation.limits.rising_mmhg, _of(situation, ("systolic", "diastolic"))
    if limit is None:
        return Clear("The rule is turned off.")
    rises = []
    for measure, trend in trends.items():
        earlier = trend.days[:-USUAL_ENDS_DAYS_AGO]
        earlier = earlier[~np.isnan(earlier)]
        if trend.outlook and len(earlier) >= MIN_DAYS_FOR_USUAL:
            usual = float(earlier.mean())
            rises.append((trend.outlook.mean - usual, usual, measure, trend.outlook.days))
    if not rises or not is_beyond(
        max(rises)[0] - limit, is_live=Flag.Kind.RISING in situation.live
    ):
        return _nothing_forecast(trends.values())
    rise, usual, measure, days = max(rises)
    return Finding(
        Flag.Kind.RISING,
        Flag.Severity.INFO,
        f"Next {days} days likely to average {usual + rise:.0f} mmHg {measure}, {rise:.0f} above "
        f"this patient's usual {usual:.0f}. Ask what has changed.",
        {
            measure: {
                "usual": round(usual, 2),
                "forecast_mean": round(usual + rise, 2),
                "limit": limit,
            }
        },
        situation.as_of,
        {measure: round(rise - limit, 2)},
    )


def _of(situation: Situation, measures: Iterable[str]) -> dict[str, Trend]:
    return {name: situation.trends[name] for name in measures if name in situation.trends}


def _nothing_forecast(trends: Collection[Trend]) -> Verdict:
    if any(trend.failed for trend in trends):
        return None
    if any(trend.outlook for trend in trends):
        return Clear("The forecast is back within the limit.")
    return Clear("There are too few recent readings to forecast from.")


def _week_evidence(trend: Trend, limit: int) -> dict[str, object]:
    return {
        "limit": limit,
        "daily_means": [None if math.isnan(mean) else round(mean, 2) for mean in trend.week],
        "week_mean": trend.week_mean and round(trend.week_mean, 2),
    }


def _whole(value: float, limit: int) -> str:
    """A whole number, unless rounding would hide on which side of the limit the value lies."""
    return f"{value:.1f}" if round(value) == limit != value else f"{value:.0f}"
