"""Every reason to flag a patient. Rules work on plain numbers, and store nothing."""

from patients.rules import (
    beat_deviation,
    heat,
    low,
    predicted,
    rising,
    severe_high,
    silent,
    sustained_high,
    weight_gain,
)
from patients.rules.rule import Clear, DailyRule, EpisodeRule, Finding, ReadingRule, Verdict
from patients.rules.situation import Situation

_LIST = (
    severe_high.RULE,
    low.RULE,
    sustained_high.RULE,
    predicted.HIGH,
    predicted.LOW,
    rising.RULE,
    weight_gain.RULE,
    silent.RULE,
    heat.RULE,
    beat_deviation.RULE,
)
RULES = {rule.kind: rule for rule in _LIST}
READING_RULES = {rule.kind: rule for rule in _LIST if isinstance(rule, ReadingRule)}
DAILY_RULES = {rule.kind: rule for rule in _LIST if isinstance(rule, DailyRule)}
EPISODE_RULES = {rule.kind: rule for rule in _LIST if isinstance(rule, EpisodeRule)}


def judge_days(situation: Situation) -> dict[str, Verdict]:
    """Return each daily rule's verdict, by kind. The night and the back-test both call this."""
    verdicts: dict[str, Verdict] = {}
    standing: set[str] = set()
    for kind, rule in DAILY_RULES.items():
        is_covered = standing.intersection(rule.covered_by)
        verdict = Clear("Another flag now covers this.") if is_covered else rule.judge(situation)
        if isinstance(verdict, Finding) or (verdict is None and kind in situation.live):
            standing.add(kind)
        verdicts[kind] = verdict
    return verdicts
