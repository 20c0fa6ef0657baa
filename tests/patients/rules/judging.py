"""Short ways to ask one rule for its verdict, with no database."""

from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta
from itertools import count

import numpy as np

from patients.limits import Limits
from patients.measures import MEASURES
from patients.rules import DAILY_RULES
from patients.rules.rule import TURNED_OFF, Clear
from patients.rules.situation import Situation, Trend

AS_OF = date(2026, 3, 15)
LIMITS = Limits(90, 135, 85, 180, 120, 50, 100, rising_mmhg=10, silent_days=5)
_ids = count(1)


def ago(days):
    return AS_OF - timedelta(days)


def trend(means, **fields):
    """Daily means that end on `AS_OF`, with None for a day that was not measured."""
    days = np.array([None] * (Trend.DAYS - len(means)) + means, dtype=float)
    ages = [age for age, mean in enumerate(reversed(means)) if mean]
    return Trend(days, ago(ages[0]) if ages else None, **fields)


def reading(days_ago=0, hour=8, minute=0, **values):
    at = datetime.combine(ago(days_ago), time(hour), UTC) + timedelta(minutes=minute)
    plain = {"id": next(_ids), "measured_at": at.isoformat(), "irregular": False, "note": ""}
    return dict.fromkeys(MEASURES) | plain | values


def judge(kind, *, live=None, limits=None, **given):
    """Give measures by name. `live` is the evidence of the rule's live flag, if it has one."""
    means = {name: given.pop(name) for name in MEASURES if name in given}
    trends = {name: trend(each) if isinstance(each, list) else each for name, each in means.items()}
    evidence = {} if live is None else {kind: live}
    own_limits = replace(LIMITS, **limits or {})
    situation = Situation(trends, own_limits, AS_OF, evidence, evidence, **given)
    return DAILY_RULES[kind].judge(situation)


def outcome(verdict):
    """Return a finding's severity, or else "clear", "off", "no data" or "cannot tell"."""
    if verdict is None:
        return "cannot tell"
    if verdict is TURNED_OFF:
        return "off"
    if isinstance(verdict, Clear):
        return "no data" if verdict.for_want_of_data else "clear"
    return verdict.severity
