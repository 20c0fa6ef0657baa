"""A pressure that is forecast well above the patient's usual level."""

import numpy as np

from patients.measures import PRESSURES
from patients.rules.predicted import nothing_forecast
from patients.rules.rule import (
    INFO,
    TURNED_OFF,
    DailyRule,
    Finding,
    Verdict,
)
from patients.rules.situation import Situation
from patients.rules.thresholds import is_beyond

# The usual level leaves out the last fortnight, which may already hold the rise.
USUAL_ENDS_DAYS_AGO = 14
MIN_DAYS_FOR_USUAL = 14


def _judge(situation: Situation) -> Verdict:
    limit, trends = situation.limits.rising_mmhg, situation.of(PRESSURES)
    if limit is None:
        return TURNED_OFF
    rises = []
    for measure, trend in trends.items():
        earlier = trend.days[:-USUAL_ENDS_DAYS_AGO]
        earlier = earlier[~np.isnan(earlier)]
        if trend.outlook and len(earlier) >= MIN_DAYS_FOR_USUAL:
            usual = float(earlier.mean())
            rises.append((trend.outlook.mean - usual, usual, measure, trend.outlook.days))
    if not rises or not is_beyond(max(rises)[0] - limit, is_live="rising" in situation.live):
        return nothing_forecast(trends.values())
    rise, usual, measure, days = max(rises)
    return Finding(
        "rising",
        INFO,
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


RULE = DailyRule(
    kind="rising",
    measures=PRESSURES,
    judge=_judge,
    closes="At 3 mmHg less",
    covered_by=("sustained_high", "predicted_high"),
)
