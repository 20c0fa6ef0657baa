"""`sustained_high`, `predicted_high` and `predicted_low`, from numbers alone.

A live flag is held until its cause has clearly gone, so that it does not flap around its limit.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from statistics import NormalDist

from patients.flags.lifecycle import Finding
from patients.limits import Limits
from patients.models import Flag

WEEK_DAYS = 7
MIN_DAYS_IN_WEEK = 4
HOLD_WITHIN_MMHG = 3
RAISE_ABOVE_CHANCE = 0.5
HOLD_ABOVE_CHANCE = 0.35


@dataclass(frozen=True)
class Outlook:
    """The forecast mean of the coming days."""

    days: int
    mean: float
    sd: float

    def chance_above(self, limit: float) -> float:
        return 1 - NormalDist(self.mean, self.sd).cdf(limit)


@dataclass(frozen=True)
class Trend:
    """One pressure of one patient."""

    week: Sequence[float]
    """The last seven daily means, oldest first; NaN where unmeasured."""
    outlook: Outlook | None
    forecast_failed: bool = False

    @property
    def measured(self) -> list[float]:
        return [mean for mean in self.week if not math.isnan(mean)]

    @property
    def week_mean(self) -> float | None:
        days = self.measured
        # Rounded, so that float error cannot put a mean of exactly 135 below 135.
        return round(math.fsum(days) / len(days), 6) if len(days) >= MIN_DAYS_IN_WEEK else None


@dataclass(frozen=True)
class Clear:
    """The rule's cause is absent."""

    why: str


# None: the rule cannot tell, so a live flag stays as it is.
Verdict = Finding | Clear | None
Trends = Mapping[str, Trend]


def judge_trends(
    trends: Trends, limits: Limits, *, as_of: date, live: Collection[str]
) -> dict[Flag.Kind, Verdict]:
    """Judge a patient's pressures, given the kinds of flag that are `live`."""
    sustained = _sustained_high(trends, limits, as_of, Flag.Kind.SUSTAINED_HIGH in live)
    is_high = isinstance(sustained, Finding) or (
        sustained is None and Flag.Kind.SUSTAINED_HIGH in live
    )
    systolic = trends.get("systolic")
    is_low = bool(systolic and (systolic.week_mean or math.inf) < limits.low_systolic)

    verdicts = {Flag.Kind.SUSTAINED_HIGH: sustained}
    for kind, its_limits, is_measured in (
        (Flag.Kind.PREDICTED_HIGH, limits.high, is_high),
        (Flag.Kind.PREDICTED_LOW, {"systolic": limits.low_systolic}, is_low),
    ):
        verdicts[kind] = (
            Clear("The measured mean is now beyond the limit.")
            if is_measured
            else _predicted(kind, trends, its_limits, as_of, kind in live)
        )
    return verdicts


def _sustained_high(trends: Trends, limits: Limits, as_of: date, is_live: bool) -> Verdict:
    means = {name: mean for name, trend in trends.items() if (mean := trend.week_mean)}
    if not means:
        # A patient who stops measuring has not got better.
        return None
    excess = {name: round(mean - limits.high[name], 6) for name, mean in means.items()}
    shown = "/".join(
        _whole(means[name], limit) if name in means else "–" for name, limit in limits.high.items()
    )
    days = max(len(trend.measured) for trend in trends.values())
    fact = (
        f"The {WEEK_DAYS} days to {as_of.day} {as_of:%b %Y} averaged {shown} mmHg "
        f"({days} days measured)"
    )
    limit = f"the limit of {limits.high_systolic}/{limits.high_diastolic}"
    if max(excess.values()) >= 0:
        reason = f"{fact}, at or above {limit}. Review treatment and adherence."
    elif is_live and max(excess.values()) > -HOLD_WITHIN_MMHG:
        reason = f"{fact}, only just under {limit} after being above it. Keep watching."
    else:
        return Clear(f"{fact}, under {limit}.")
    evidence = {name: _week_evidence(trends[name], limits.high[name]) for name in means}
    return Finding(Flag.Kind.SUSTAINED_HIGH, Flag.Severity.WARNING, reason, evidence, as_of, excess)


def _predicted(
    kind: Flag.Kind, trends: Trends, limits: Mapping[str, int], as_of: date, is_live: bool
) -> Verdict:
    upward = kind == Flag.Kind.PREDICTED_HIGH
    judged = {measure: trends[measure] for measure in limits if measure in trends}
    outlooks = {measure: trend.outlook for measure, trend in judged.items() if trend.outlook}
    above = {measure: each.chance_above(limits[measure]) for measure, each in outlooks.items()}
    chances = {measure: chance if upward else 1 - chance for measure, chance in above.items()}
    is_held = is_live and max(chances.values(), default=0) <= RAISE_ABOVE_CHANCE

    evidence, excess, sentences = {}, {}, []
    for measure, chance in chances.items():
        if chance <= (HOLD_ABOVE_CHANCE if is_held else RAISE_ABOVE_CHANCE):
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
            else f"only {len(trend.measured)} of the last {WEEK_DAYS} were measured"
        )
        # No forecast is certain, so the chance never reads 100%.
        sentences.append(
            f"Next {outlook.days} days likely to average {_whole(outlook.mean, limit)} mmHg "
            f"{measure}, {min(chance, 0.99):.0%} chance {'above' if upward else 'below'} {limit}; "
            f"{lately}."
        )
    if sentences:
        # Low pressure means falls within days; high pressure does its harm over months.
        severity = Flag.Severity.INFO if upward else Flag.Severity.WARNING
        return Finding(kind, severity, " ".join(sentences), evidence, as_of, excess)

    if any(trend.forecast_failed for trend in judged.values()):
        return None
    if outlooks:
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
