"""The classes of rule, and the verdicts that a rule can give.

A verdict is a Finding (raise or keep a flag), a Clear (close it) or None (cannot tell). A flag is
"live" until it is resolved. A sitting is the readings that a patient took together.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

from patients.limits import Limits
from patients.measures import Side
from patients.rules.evidence import EvidenceReading, value_of
from patients.rules.priority import INFO as INFO
from patients.rules.priority import SEVERITIES as SEVERITIES
from patients.rules.priority import URGENT as URGENT
from patients.rules.priority import WARNING as WARNING
from patients.rules.priority import priority_of
from patients.rules.sitting_situation import Concern, SittingSituation
from patients.rules.situation import Situation

Ranges = dict[str, tuple[float, float]]
"""By measure, the open range in which a value is of no concern."""


def is_outside(reading: EvidenceReading, ranges: Ranges) -> bool:
    """Return whether a reading has a value that is not strictly within its range."""
    for measure, (low, high) in ranges.items():
        value = value_of(reading, measure)
        if value and not low < value < high:
            return True
    return False


@dataclass(frozen=True)
class Finding:
    """A Finding is a rule's verdict that a patient should have a flag."""

    kind: str
    severity: str
    reason: str
    """The sentences that a clinician reads."""
    evidence: Mapping[str, Any]
    """One of the types in `patients.rules.evidence`."""
    evidence_day: date
    excess: dict[str, float]
    """By measure, how far it is beyond its limit. It is negative within the limit."""
    danger: float = -1
    """How bad it is, which orders flags of one severity in the worklist.

    All kinds share the scale: 0 where a reading becomes urgent, 1 where it is an emergency, and
    negative for anything milder.
    """
    evidence_at: datetime | None = None
    """When the newest evidence was measured."""

    def is_worse_than(self, earlier: Mapping[str, float], *, margin: float) -> bool:
        """Return whether a measure is beyond its limit by over `margin` more than `earlier`."""
        return any(
            excess >= 0 and excess > earlier.get(measure, -math.inf) + margin
            for measure, excess in self.excess.items()
        )

    def as_fields(self, *, is_new: bool = True) -> dict[str, Any]:
        """Return the values of a flag's fields, by name."""
        fields = vars(self) | {"is_new": is_new}
        fields["priority"] = priority_of(
            is_escalated=False, severity=self.severity, is_new=is_new, danger=fields.pop("danger")
        )
        return fields


@dataclass(frozen=True)
class Clear:
    """Clear is a rule's verdict that there is nothing to flag. It closes a live flag."""

    why: str
    for_want_of_data: bool = False
    """Whether readings are lacking. The cause may then still be there, so a snooze is kept."""


# None means that the rule cannot tell, so a live flag stays as it is.
Verdict = Finding | Clear | None
TURNED_OFF = Clear("The rule is turned off.")


@dataclass(frozen=True, kw_only=True)
class Rule:
    """A Rule is one reason to flag a patient.

    `severity`, `raised`, `closes` and `worse` are its row in docs/clinician/flags.md, which a test
    checks. They describe the rule with the default limits.
    """

    kind: str
    measures: tuple[str, ...] = ()
    severity: str
    raised: str
    closes: str = "By a person"
    worse: str
    worse_by: float = 0
    """A reviewed flag reopens when its excess has grown by more than this."""
    is_followed_up: bool = False
    """Whether resolving it as treated sets a date on which the pressure is looked at again."""


@dataclass(frozen=True, kw_only=True)
class ReadingRule(Rule):
    """A ReadingRule compares each reading, as it arrives, with fixed limits on one side."""

    side: Side
    advice: tuple[str, str, str]
    """What to do about a warning, an urgent flag and an emergency."""
    severity: str = "warning, urgent"
    worse: str = "Another such reading"
    calm_by: float = 0
    """A later reading counts as normal if it is at least this far within the limits."""
    repeat_calms: bool = False
    """Whether a normal repeat within 30 minutes lowers an urgent reading to a warning."""


@dataclass(frozen=True, kw_only=True)
class ClockRule(Rule):
    """A ClockRule flags the readings beyond a fixed limit whose dates cannot be true."""

    advice: str


@dataclass(frozen=True, kw_only=True)
class SittingRule(Rule):
    """A SittingRule judges each sitting, as it arrives, beside the patient's own history."""

    judge: Callable[[SittingSituation], Concern | None]
    watches: Callable[[Limits], Ranges]
    """Gives the ranges outside which a reading is judged. Most readings are passed over."""
    advice: Mapping[str, str]
    """What to do, by severity."""
    severity: str = WARNING
    worse: str = "Another such sitting"
    reads_notes: bool = False
    looks_back: timedelta = timedelta()
    """How far back it needs the earlier sittings."""
    covered_by: tuple[str, ...] = ()
    """Kinds earlier in the list of rules. A sitting that concerns one of them is not judged."""
    same_episode_as: tuple[str, ...] = ()
    """Kinds of daily flag that see the same episode. A review of either acknowledges the other."""

    def may_concern(self, reading: EvidenceReading, limits: Limits) -> bool:
        """Return whether a reading could give this rule a concern about its sitting."""
        has_note = self.reads_notes and bool(reading["note"])
        return has_note or is_outside(reading, self.watches(limits))


@dataclass(frozen=True, kw_only=True)
class DailyRule(Rule):
    """A DailyRule judges a patient's daily means every night."""

    judge: Callable[[Situation], Verdict]
    severity: str = INFO
    worse: str = "Over 5 mmHg further"
    # A mean moves a little every night.
    worse_by: float = 5
    stays_resolved_days: int = 7
    """For this long after a person resolves its flag, only a worse finding raises another."""
    covered_by: tuple[str, ...] = ()
    """Kinds earlier in the list of rules that make this one's flag redundant."""
    watches: Callable[[Limits], Ranges] | None = None
    """Gives the ranges outside which a reading has the rule judged on arrival as well."""
    has_worsened: Callable[[Mapping[str, float], Mapping[str, float], Limits], bool] | None = None
    """Compares an excess with the reviewed one, where `worse_by` is too simple."""

    def watched_ranges(self, limits: Limits) -> Ranges:
        """Return what `watches` gives. It is empty if the rule waits for the night."""
        return self.watches(limits) if self.watches else {}

    def is_worse(self, finding: Finding, reviewed: Mapping[str, float], limits: Limits) -> bool:
        """Return whether a finding is so far beyond the `reviewed` excess that it is news."""
        if self.has_worsened:
            return self.has_worsened(finding.excess, reviewed, limits)
        return finding.is_worse_than(reviewed, margin=self.worse_by)


@dataclass(frozen=True, kw_only=True)
class EpisodeRule(Rule):
    """An EpisodeRule flags the episodes that the analysis of a recording has found."""

    danger: Callable[[float], float]
    """Turns the greatest excess into `Finding.danger`."""
    lapses_after_days: int | None = None
    """The flag closes by itself after this many days without an episode."""
    each_bout_is_news: bool = False
    """Whether a further episode reopens a reviewed flag, even if it is milder than the last."""
