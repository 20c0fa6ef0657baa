"""The flag rules as version 0.2.0 offered them, before there was one list."""

from dataclasses import replace
from datetime import date

from patients.models import Flag
from patients.rules import DAILY_RULES, EPISODE_RULES, READING_RULES, judge_days
from patients.rules.rule import Verdict
from patients.rules.situation import Situation

KINDS = tuple(map(Flag.Kind, READING_RULES))
TREND_KINDS = tuple(map(Flag.Kind, DAILY_RULES))
BEATS_LAPSE_DAYS = EPISODE_RULES["beat_deviation"].lapses_after_days
WORSE_BY_MMHG = DAILY_RULES["sustained_high"].worse_by
WORSE_BY_KG = DAILY_RULES["weight_gain"].worse_by
URGENTLY_LOW_MMHG = 10


def judge_pressure(situation: Situation) -> dict[str, Verdict]:
    verdicts = judge_days(situation)
    kinds = ("sustained_high", "predicted_high", "rising", "predicted_low")
    return {Flag.Kind(kind): verdicts[kind] for kind in kinds}


def judge_weight_gain(situation: Situation, live: Flag | None) -> Verdict:
    evidence = {"weight_gain": live.evidence} if live else {}
    return DAILY_RULES["weight_gain"].judge(replace(situation, evidence=evidence))


def judge_silence(situation: Situation, *, enrolled: date, resumed: date | None) -> Verdict:
    return DAILY_RULES["silent"].judge(replace(situation, enrolled=enrolled, resumed=resumed))
