"""The rules on a mean pulse or weight that is beyond the patient's high or low limit."""

from functools import partial

from patients.measures import TABLE, WEIGHT, Side
from patients.rules.rule import INFO, TURNED_OFF, Clear, DailyRule, Finding, Verdict
from patients.rules.situation import Situation
from patients.rules.wording import amount, dated

# Weight has no urgent limit to measure danger by. This puts it among the least pressing.
_DANGER_OF_A_WEIGHT = -1.5


def _judge(kind: str, measure: str, situation: Situation) -> Verdict:
    limits = situation.limits.of_mean(measure)
    if not limits:
        return TURNED_OFF
    trend, definition = situation.trends.get(measure), TABLE[measure]
    if trend is None or trend.recent_mean is None:
        return None
    mean = trend.recent_mean
    excess, worse_side = max(
        (mean - limit if side == "high" else limit - mean, side) for side, limit in limits.items()
    )
    side: Side = "high" if worse_side == "high" else "low"
    fact = (
        f"{definition.label} averaged {amount(round(mean, 1), measure)} over the last "
        f"{len(trend.recent)} measured days, to {dated(situation.day(min(trend.recent)))}"
    )
    margin = definition.notable_change if kind in situation.live else 0
    if excess <= -margin:
        return Clear(f"{fact}, within the limits.")

    where = "above" if side == "high" else "below"
    if excess <= 0:
        where = "only just within"
    danger = _DANGER_OF_A_WEIGHT
    if definition.danger:
        danger = situation.limits.danger(measure, side, mean)
    return Finding(
        kind,
        INFO,
        f"{fact}, {where} the limit of {limits[side]:g}. Review it at the next contact.",
        {measure: trend.evidence(limits[side]) | {"mean": round(mean, 2)}},
        situation.as_of,
        # The key names the side, so that the review of a slow pulse does not hide a fast one.
        {f"{side}_{measure}": round(excess, 2)},
        danger,
    )


PULSE = DailyRule(
    kind="pulse_mean",
    measures=("pulse",),
    judge=partial(_judge, "pulse_mean", "pulse"),
    raised="The mean pulse is under 50 or over 100",
    closes="It is 3 inside the limit",
    worse="Over 5 bpm further",
    covered_by=("pulse_drift",),
)
BODY_WEIGHT = DailyRule(
    kind="weight_mean",
    measures=(WEIGHT,),
    judge=partial(_judge, "weight_mean", WEIGHT),
    raised="The mean weight is outside the patient's target",
    closes="It is 0.7 kg inside",
    worse="Over 1 kg further",
    worse_by=1,
)
