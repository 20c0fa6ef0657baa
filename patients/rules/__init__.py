"""Every reason to flag a patient. Rules work on plain numbers, and store nothing."""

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
    severe_high,
    shared_scale,
    silent,
    sustained_high,
    weight_gain,
    wrong_clock,
)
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

    With `on_error`, a rule that fails is reported to that and has no verdict.
    """
    verdicts: dict[str, Verdict] = {}
    standing: set[str] = set()
    for kind, rule in DAILY_RULES.items():
        try:
            verdict = rule.judge(situation) if standing.isdisjoint(rule.covered_by) else _COVERED
            verdicts[kind] = (
                _with_remarks(verdict, rule, situation) if isinstance(verdict, Finding) else verdict
            )
        except Exception as error:
            if on_error is None:
                raise
            on_error(kind, error)
            verdict = None
        if isinstance(verdict, Finding) or (verdict is None and kind in situation.live):
            standing.add(kind)
    return verdicts


def _with_remarks(finding: Finding, rule: DailyRule, situation: Situation) -> Finding:
    """Add the marks and notes of the week's readings of the rule's measures."""
    said = remarks(
        [
            # The rule on marks has said it already.
            each | {"irregular": each["irregular"] and rule is not irregular_beat.RULE}
            for each in situation.readings
            if situation.age(each) < WEEK_DAYS and any(each[name] for name in rule.measures)
        ]
    )
    return replace(finding, reason=" ".join([finding.reason, *said])) if said else finding
