"""The three shapes of rule, and what a rule answers."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

from patients.measures import Side
from patients.rules.situation import Situation

INFO, WARNING, URGENT = SEVERITIES = ("info", "warning", "urgent")
# Wider than any excess, so that no excess outranks a severity.
_SEVERITY_STEP = 1000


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

    def is_worse_than(self, earlier: Mapping[str, float], *, margin: float) -> bool:
        return any(
            excess >= 0 and excess > earlier.get(measure, -math.inf) + margin
            for measure, excess in self.excess.items()
        )

    def as_fields(self) -> dict[str, Any]:
        rank = SEVERITIES.index(self.severity)
        return vars(self) | {"priority": rank * _SEVERITY_STEP + max(self.excess.values())}


@dataclass(frozen=True)
class Clear:
    """The rule's cause is absent."""

    why: str


# None: the rule cannot tell, so a live flag stays as it is.
Verdict = Finding | Clear | None
TURNED_OFF = Clear("The rule is turned off.")


@dataclass(frozen=True, kw_only=True)
class Rule:
    kind: str
    measures: tuple[str, ...] = ()
    closes: str = "By a person"
    worse_by: float = 0
    """A review stands until the excess has grown by more than this."""


@dataclass(frozen=True, kw_only=True)
class ReadingRule(Rule):
    """Holds each reading, as it arrives, to the table's limits on one side of `measures`."""

    side: Side
    advice: str
    urgent_from: float = 0


@dataclass(frozen=True, kw_only=True)
class DailyRule(Rule):
    """Judges the daily means every night."""

    judge: Callable[[Situation], Verdict]
    # A mean moves a little every night.
    worse_by: float = 5
    looks_back_days: int = 7
    stays_resolved_days: int = 7
    covered_by: tuple[str, ...] = ()
    """Kinds earlier in the list that say the same and more. A patient gets only the first."""


@dataclass(frozen=True, kw_only=True)
class EpisodeRule(Rule):
    """Gathers the episodes that the analysis of a recording finds."""

    lapses_after_days: int | None = None
    each_bout_is_news: bool = False
