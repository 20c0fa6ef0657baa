"""The list of rules, which are the reasons to flag a patient.

A rule works on plain numbers and stores nothing. `patients.flags` turns its verdicts into flags.
"""

from collections.abc import Callable
from dataclasses import replace

from patients.rules import (
    beat_deviation,
    drift,
    heat,
    irregular_beat,
    low,
    low_oxygen,
    mean_beyond,
    predicted,
    pulse,
    rhythm,
    sensor_lost,
    severe_high,
    shared_scale,
    silent,
    sustained_high,
    weight_gain,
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
    Verdict,
)
from patients.rules.situation import Situation
from patients.rules.thresholds import WEEK_DAYS
from patients.rules.wording import remarks

_LIST = (
    severe_high.RULE,
    low.RULE,
    pulse.SLOW,
    pulse.FAST,
    low_oxygen.RULE,
    wrong_clock.RULE,
    sustained_high.RULE,
    predicted.HIGH,
    predicted.LOW,
    drift.RISING,
    drift.FALLING,
    weight_gain.RULE,
    shared_scale.RULE,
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
READING_RULES = {rule.kind: rule for rule in _LIST if isinstance(rule, ReadingRule | ClockRule)}
DAILY_RULES = {rule.kind: rule for rule in _LIST if isinstance(rule, DailyRule)}
EPISODE_RULES = {rule.kind: rule for rule in _LIST if isinstance(rule, EpisodeRule)}
_COVERED = Clear("Another flag now covers this.")


def judge_days(
    situation: Situation, on_error: Callable[[str, Exception], None] | None = None
) -> dict[str, Verdict]:
    """Return each daily rule's verdict, by kind. The night and the back-test both call this.

    With `on_error`, a rule that fails is reported to that function and has no verdict.
    """
    verdicts: dict[str, Verdict] = {}
    flagged: set[str] = set()
    for kind, rule in DAILY_RULES.items():
        try:
            verdict = rule.judge(situation) if flagged.isdisjoint(rule.covered_by) else _COVERED
            if isinstance(verdict, Finding):
                verdict = _with_remarks(verdict, rule, situation)
            verdicts[kind] = verdict
        except Exception as error:
            if on_error is None:
                raise
            on_error(kind, error)
            verdict = None
        if isinstance(verdict, Finding) or (verdict is None and kind in situation.live):
            flagged.add(kind)
    return verdicts


def _with_remarks(finding: Finding, rule: DailyRule, situation: Situation) -> Finding:
    """Add the cuff's marks and the patient's notes on the week's readings to the sentence."""
    readings: list[EvidenceReading] = [
        each
        for each in situation.readings
        if situation.age(each) < WEEK_DAYS and any(value_of(each, name) for name in rule.measures)
    ]
    if rule is irregular_beat.RULE:
        # Its own sentence is about the marks.
        readings = [{**each, "irregular": False} for each in readings]
    return replace(finding, reason=" ".join([finding.reason, *remarks(readings)]))
