"""The shapes of rule, and what a rule answers."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from patients.measures import Side
from patients.rules.situation import Situation

INFO, WARNING, URGENT = SEVERITIES = ("info", "warning", "urgent")
# The worklist's order: by severity, then what is new, then by danger.
SEVERITY_STEP, NEW_STEP, _DANGER_REACH = 1000, 500, 24


@dataclass(frozen=True)
class Finding:
    """What a rule says about a patient, ready to become a flag."""

    kind: str
    severity: str
    reason: str
    evidence: dict[str, Any]
    evidence_day: date
    excess: dict[str, float]
    """By measure, how far beyond its limit; negative if within."""
    danger: float = -1
    """On one scale for all kinds: 0 where a reading becomes urgent, and 1 where an emergency."""
    evidence_at: datetime | None = None
    """When its newest evidence was measured."""

    def is_worse_than(self, earlier: Mapping[str, float], *, margin: float) -> bool:
        return any(
            excess >= 0 and excess > earlier.get(measure, -math.inf) + margin
            for measure, excess in self.excess.items()
        )

    def as_fields(self, *, is_new: bool = True) -> dict[str, Any]:
        fields = vars(self) | {"is_new": is_new}
        within_step = 10 * (
            _DANGER_REACH + min(max(fields.pop("danger"), -_DANGER_REACH), _DANGER_REACH)
        )
        steps = SEVERITIES.index(self.severity) * SEVERITY_STEP + is_new * NEW_STEP
        return fields | {"priority": round(steps + within_step, 2)}


@dataclass(frozen=True)
class Clear:
    """The rule's cause is absent."""

    why: str
    for_want_of_data: bool = False
    """Then the cause may only be out of sight, and a snooze outlasts it."""


# None: the rule cannot tell, so a live flag stays as it is.
Verdict = Finding | Clear | None
TURNED_OFF = Clear("The rule is turned off.")


@dataclass(frozen=True, kw_only=True)
class Rule:
    """`raised`, `closes` and `worse` are its row in docs/flags.md, and a test holds that."""

    kind: str
    measures: tuple[str, ...] = ()
    severity: str
    raised: str
    closes: str = "By a person"
    worse: str
    worse_by: float = 0
    """A review stands until the excess has grown by more than this."""
    is_followed_up: bool = False
    """Whether resolving it as treated sets a date on which the pressure is looked at again."""


@dataclass(frozen=True, kw_only=True)
class ReadingRule(Rule):
    """Holds each reading, as it arrives, to the limits on one side of `measures`."""

    side: Side
    advice: tuple[str, str, str]
    """For a warning, for an urgent flag and for an emergency."""
    severity: str = "warning, urgent"
    worse: str = "Any further such reading"
    calm_by: float = 0
    """A later reading is calm from this far within the limits."""
    repeat_calms: bool = False


@dataclass(frozen=True, kw_only=True)
class ClockRule(Rule):
    """Gathers the readings whose dates cannot be true, and which a `ReadingRule` would flag."""

    advice: str


@dataclass(frozen=True, kw_only=True)
class DailyRule(Rule):
    """Judges the daily means every night."""

    judge: Callable[[Situation], Verdict]
    severity: str = INFO
    worse: str = "Over 5 mmHg further"
    # A mean moves a little every night.
    worse_by: float = 5
    stays_resolved_days: int = 7
    covered_by: tuple[str, ...] = ()
    """Kinds earlier in the list that say the same and more. A patient gets only the first."""


@dataclass(frozen=True, kw_only=True)
class EpisodeRule(Rule):
    """Gathers the episodes that the analysis of a recording finds."""

    danger: Callable[[float], float]
    """Of the greatest excess."""
    lapses_after_days: int | None = None
    each_bout_is_news: bool = False
