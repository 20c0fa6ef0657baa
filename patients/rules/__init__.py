"""The list of rules, which are the reasons to flag a patient.

A rule works on plain numbers and stores nothing. `patients.flags` turns its verdicts into flags.
A rule's `kind` is its name, which its flags store. A flag is "live" until it is resolved.
"""

from collections.abc import Callable, Collection
from dataclasses import replace

from patients.rules import (
    beat_deviation,
    confirmed_high,
    drift,
    heat,
    hidden_high,
    irregular_beat,
    low,
    low_oxygen,
    mean_beyond,
    measure_drift,
    predicted,
    pulse,
    rhythm,
    sensor_lost,
    several_measures,
    severe_high,
    shared_scale,
    silent,
    sudden,
    sustained_high,
    symptom,
    weight_gain,
    weight_trend,
    wrong_clock,
)
from patients.rules.evidence import EvidenceReading, value_of
from patients.rules.rule import (
    Clear,
    ClockRule,
    DailyRule,
    EpisodeRule,
    Finding,
    ReadingRule,
    SittingRule,
    Verdict,
)
from patients.rules.situation import Situation
from patients.rules.thresholds import WEEK_DAYS
from patients.rules.wording import remarks

# The order matters: a rule comes after those in its `covered_by`, whose flags make its own
# redundant.
_LIST = (
    severe_high.RULE,
    low.RULE,
    pulse.SLOW,
    pulse.FAST,
    low_oxygen.RULE,
    wrong_clock.RULE,
    several_measures.RULE,
    sudden.FALL,
    sudden.PULSE,
    sudden.OXYGEN,
    confirmed_high.RULE,
    symptom.RULE,
    sustained_high.RULE,
    hidden_high.RULE,
    predicted.HIGH,
    predicted.LOW,
    drift.RISING,
    drift.FALLING,
    weight_gain.RULE,
    weight_trend.SLOW_GAIN,
    weight_trend.LOSS,
    shared_scale.RULE,
    measure_drift.PULSE,
    measure_drift.OXYGEN,
    mean_beyond.PULSE,
    mean_beyond.BODY_WEIGHT,
    irregular_beat.RULE,
    silent.RULE,
    heat.RULE,
    rhythm.RULE,
    beat_deviation.RULE,
    sensor_lost.RULE,
)
RULES = {rule.kind: rule for rule in _LIST}
READING_RULES = {
    rule.kind: rule for rule in _LIST if isinstance(rule, ReadingRule | ClockRule | SittingRule)
}
"""The rules whose flags hold single readings. They run as a reading arrives."""
SITTING_RULES = {rule.kind: rule for rule in _LIST if isinstance(rule, SittingRule)}
DAILY_RULES = {rule.kind: rule for rule in _LIST if isinstance(rule, DailyRule)}
EPISODE_RULES = {rule.kind: rule for rule in _LIST if isinstance(rule, EpisodeRule)}
COVERED = Clear("Another flag now covers this.")
_CALM = Clear("The readings are within the limits, and near their usual level.")


def judge_days(
    situation: Situation,
    on_error: Callable[[str, Exception], None] | None = None,
    *,
    kinds: Collection[str] | None = None,
    calm: Collection[str] = (),
) -> dict[str, Verdict]:
    """Return each daily rule's verdict, by kind. The night and the back-test both call this.

    With `on_error`, a rule that fails is reported to that function and has no verdict. With
    `kinds`, only those rules are judged. `calm` is what `calm_measures` found for the patient.
    """
    verdicts: dict[str, Verdict] = {}
    # The kinds that will have a flag after this: those found now, and live ones that get no
    # verdict.
    flagged: set[str] = set()
    for kind, rule in DAILY_RULES.items():
        is_live = kind in situation.live
        if kinds is not None and kind not in kinds:
            flagged.update([kind] if is_live else [])
            continue
        if calm and not is_live and _is_calm_for(rule, situation, calm):
            verdicts[kind] = _CALM
            continue
        try:
            verdict = rule.judge(situation) if flagged.isdisjoint(rule.covered_by) else COVERED
            if isinstance(verdict, Finding):
                verdict = _with_remarks(verdict, rule, situation)
            verdicts[kind] = verdict
        except Exception as error:
            if on_error is None:
                raise
            on_error(kind, error)
            verdict = None
        if isinstance(verdict, Finding) or (verdict is None and is_live):
            flagged.add(kind)
    return verdicts


def _is_calm_for(rule: DailyRule, situation: Situation, calm: Collection[str]) -> bool:
    """Return whether a rule can be skipped because all of its measures are calm.

    Calm describes only the daily means, so no rule is skipped if there are single readings to
    judge.
    """
    if situation.readings or not rule.measures:
        return False
    return all(name in calm or name not in situation.trends for name in rule.measures)


def _with_remarks(finding: Finding, rule: DailyRule, situation: Situation) -> Finding:
    """Add the cuff's marks and the patient's notes on the week's readings to the sentence."""
    readings: list[EvidenceReading] = [
        each
        for each in situation.readings
        if (each["note"] or each["irregular"])
        and situation.age(each) < WEEK_DAYS
        and any(value_of(each, name) for name in rule.measures)
    ]
    if rule is irregular_beat.RULE:
        # Leave out the remark on irregular beats, which this rule's own sentence already makes.
        readings = [{**each, "irregular": False} for each in readings]
    said = remarks(readings)
    return replace(finding, reason=" ".join([finding.reason, *said])) if said else finding
