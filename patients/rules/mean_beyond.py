"""A mean pulse or weight beyond the patient's limit."""

from functools import partial

from patients.measures import TABLE, WEIGHT
from patients.rules.rule import INFO, TURNED_OFF, Clear, DailyRule, Finding, Verdict
from patients.rules.situation import Situation
from patients.rules.wording import amount, dated


def _judge(kind: str, measure: str, situation: Situation) -> Verdict:
    if not (limits := situation.limits.of_mean(measure)):
        return TURNED_OFF
    trend, row = situation.trends.get(measure), TABLE[measure]
    if trend is None or (mean := trend.recent_mean) is None:
        return None
    excess, side = max(
        (mean - at if side == "high" else at - mean, side) for side, at in limits.items()
    )
    fact = (
        f"{row.label} averaged {amount(round(mean, 1), measure)} over the last {len(trend.recent)} "
        f"measured days, to {dated(situation.day(min(trend.recent)))}"
    )
    if excess <= (-row.notable_change if kind in situation.live else 0):
        return Clear(f"{fact}, within the limits.")
    where = "only just within" if excess <= 0 else "above" if side == "high" else "below"
    return Finding(
        kind,
        INFO,
        f"{fact}, {where} the limit of {limits[side]:g}. Review it at the next contact.",
        {measure: trend.evidence(limits[side]) | {"mean": round(mean, 2)}},
        situation.as_of,
        # By side, so that the review of a slow pulse does not hide a fast one.
        {f"{side}_{measure}": round(excess, 2)},
        situation.limits.danger(measure, "high" if side == "high" else "low", mean)
        if row.danger
        else -1.5,
    )


PULSE = DailyRule(
    kind="pulse_mean",
    measures=("pulse",),
    judge=partial(_judge, "pulse_mean", "pulse"),
    raised="The measured mean of the pulse is beyond its high or low limit",
    closes="At 3 bpm within it",
    worse="Over 5 bpm further",
)
BODY_WEIGHT = DailyRule(
    kind="weight_mean",
    measures=(WEIGHT,),
    judge=partial(_judge, "weight_mean", WEIGHT),
    raised="The measured mean of the weight is beyond its high or low limit",
    closes="At 0.7 kg within it",
    worse="Over 1 kg further",
    worse_by=1,
)
