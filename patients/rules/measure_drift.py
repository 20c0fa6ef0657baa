"""The rules on a pulse or a saturation that has stayed away from its usual level for days.

The last few measured days are compared with the patient's own earlier median, their "usual level".
The pulse is judged on the last 5 days (at least 3 measured days), and the saturation on the last 3
measured days.
"""

from collections.abc import Callable
from statistics import fmean, median

from patients.measures import TABLE, Side
from patients.rules.evidence import MeanFacts
from patients.rules.rule import INFO, TURNED_OFF, WARNING, Clear, DailyRule, Finding, Verdict
from patients.rules.situation import Days, Situation
from patients.rules.usual import USUAL_ENDS_DAYS_AGO
from patients.rules.wording import amount, dated

PULSE_DAYS, FEWEST_DAYS = 5, 3
# A fall in the pulse counts at this share of the limit on a rise, if it ends below 50.
FALL_TO_RISE = 0.9
_SLOW_BPM = 50
# A live flag closes this far within its limits.
_PULSE_MARGIN_BPM, _SPO2_MARGIN = 5, 1


def _judge_pulse(situation: Situation) -> Verdict:
    rise, trend = situation.limits.pulse_drift_bpm, situation.trends.get("pulse")
    if not rise:
        return TURNED_OFF
    if trend is None:
        return None
    days = trend.latest(max(len(trend.within(PULSE_DAYS)), FEWEST_DAYS))
    usual = _usual(PULSE, situation, days)
    if usual is None:
        return None
    margin = _PULSE_MARGIN_BPM if PULSE.kind in situation.live else 0
    level_for_rise, level_for_fall = _level(days, min), _level(days, max)
    if level_for_rise - usual >= rise - margin:
        advice = "Ask about fever, breathlessness, fluids and missed doses"
        return _finding(PULSE, situation, days, usual, "high", rise, INFO, advice)
    fall = round(rise * FALL_TO_RISE, 1)
    if usual - level_for_fall >= fall - margin and level_for_fall < _SLOW_BPM + margin:
        advice = "Ask about dizziness, review drugs that slow the heart, and arrange an ECG"
        return _finding(PULSE, situation, days, usual, "low", fall, WARNING, advice)
    return Clear("The pulse is back near its usual level.")


def _judge_oxygen(situation: Situation) -> Verdict:
    drop, trend = situation.limits.spo2_drift_points, situation.trends.get("spo2")
    if not drop:
        return TURNED_OFF
    if trend is None:
        return None
    days = trend.latest(FEWEST_DAYS)
    usual = _usual(OXYGEN, situation, days)
    if usual is None:
        return None
    margin = min(_SPO2_MARGIN, drop / 2) if OXYGEN.kind in situation.live else 0
    if round(usual - _level(days, max), 6) < drop - margin:
        return Clear("The saturation is back near its usual level.")
    advice = "Ask about breathlessness and cough"
    return _finding(OXYGEN, situation, days, usual, "low", drop, INFO, advice)


def _usual(rule: DailyRule, situation: Situation, days: Days) -> float | None:
    """Return the usual level to compare these days with, or None if the rule cannot tell."""
    if len(days) < FEWEST_DAYS:
        return None
    (measure,) = rule.measures
    # Prefer the level up to two weeks ago. A new patient has none, so fall back on the level up to
    # the first of these days.
    return situation.usual(rule.kind, measure, USUAL_ENDS_DAYS_AGO) or situation.usual(
        rule.kind, measure, max(days) + 1
    )


def _level(days: Days, milder: Callable[[float, float], float]) -> float:
    """Return the milder of the days' mean and median, so that one odd day raises nothing."""
    return milder(fmean(days.values()), median(days.values()))


def _finding(
    rule: DailyRule,
    situation: Situation,
    days: Days,
    usual: float,
    side: Side,
    limit: float,
    severity: str,
    advice: str,
) -> Finding:
    (measure,) = rule.measures
    mean = fmean(days.values())
    change = abs(mean - usual)
    by_date = {str(situation.day(age)): round(value, 2) for age, value in days.items()}
    facts = MeanFacts(usual=usual, mean=round(mean, 2), limit=limit, days=by_date)
    return Finding(
        rule.kind,
        severity,
        f"{TABLE[measure].label} averaged {amount(round(mean), measure)} over the last {len(days)} "
        f"measured days, to {dated(situation.day(min(days)))}: {change:.0f} "
        f"{'above' if side == 'high' else 'below'} this patient's usual {usual:.0f}. {advice}.",
        {measure: facts, "rests_on": sorted(by_date)},
        situation.as_of,
        # The key names the side, so that the review of a slow pulse does not hide a fast one.
        {f"{side}_{measure}": round(change - limit, 2)},
        situation.limits.danger(measure, side, mean),
    )


PULSE = DailyRule(
    kind="pulse_drift",
    measures=("pulse",),
    judge=_judge_pulse,
    severity="info, warning",
    raised="The 5-day pulse is 20 above usual. It is a warning if 18 below usual and under 50",
    closes="The rise is under 15, or the fall under 13",
    worse="Over 10 bpm further",
    worse_by=10,
)
OXYGEN = DailyRule(
    kind="oxygen_drift",
    measures=("spo2",),
    judge=_judge_oxygen,
    raised="The 3-day saturation is 3 points below usual",
    closes="The fall is under 2 points",
    worse="Over 2 points further",
    worse_by=2,
)
