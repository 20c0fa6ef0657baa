"""What a daily rule is given: one patient's daily means, forecasts, limits and flags.

A day's "age" is how many days before `Situation.as_of` it was, so that day itself has age 0. The
"week" is the last 7 days, and the "month" the last 28.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property
from itertools import islice
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from patients.limits import Limits
from patients.rules import thresholds
from patients.rules.evidence import EvidenceReading, MeanFacts
from patients.rules.evidence import moment_of as moment_of
from patients.rules.thresholds import MIN_DAYS_IN_WEEK, MONTH_DAYS, WEEK_DAYS
from patients.rules.usual import usual_level

Days = dict[int, float]
"""Daily means by their age, which is how many days ago they were measured. The newest is first."""

# A forecast needs this many measured days in the month to raise a flag, or a fully measured week.
# With fewer it is too uncertain. Half as many keep a live flag.
_DAYS_BEHIND_A_FORECAST = 8
# A forecast raises a new flag only if one of this many last days was measured.
_RAISED_WITHIN_DAYS = 3


def mean_of(days: Days) -> float:
    """Return the mean of some daily means."""
    # Rounded, so that float error cannot put a mean of exactly 135 below 135.
    return round(math.fsum(days.values()) / len(days), 6)


@dataclass(frozen=True)
class Outlook:
    """An Outlook is the forecast mean of the coming days, with its standard deviation."""

    days: int
    mean: float
    sd: float


@dataclass(frozen=True)
class Trend:
    """A Trend is the recent daily means and the forecast of one measure of one patient."""

    # The 90 days of a usual level, and the 14 after them that the rules judge.
    DAYS: ClassVar[int] = 104

    days: NDArray[np.float64]
    """The last `DAYS` daily means, oldest first; NaN where unmeasured."""
    last_measured: date | None
    outlook: Outlook | None = None
    failed: bool = False
    """Whether the series or its forecast is broken. A rule that needs it gives no verdict."""
    stray_ages: Collection[int] = ()
    """The ages of the days on which a weight was left out as someone else's."""

    def within(self, days: int) -> Days:
        """Return the measured days among the last `days`."""
        newest_first = self.days[: -days - 1 : -1].tolist()
        return {age: mean for age, mean in enumerate(newest_first) if not math.isnan(mean)}

    @cached_property
    def month(self) -> Days:
        return self.within(MONTH_DAYS)

    def latest(self, count: int) -> Days:
        """Return the last `count` measured days of the month, or as many as it has."""
        return dict(islice(self.month.items(), count))

    @cached_property
    def recent(self) -> Days:
        """Return the days that make up the "measured mean".

        They are the days of the week if 4 were measured, else the last 4 of the month, else none.
        """
        days = self.latest(max(self.days_in_week, MIN_DAYS_IN_WEEK))
        return days if len(days) >= MIN_DAYS_IN_WEEK else {}

    @cached_property
    def recent_mean(self) -> float | None:
        return mean_of(self.recent) if self.recent else None

    @cached_property
    def week(self) -> list[float]:
        return list(self.days[-WEEK_DAYS:].tolist())

    @cached_property
    def week_mean(self) -> float | None:
        return thresholds.week_mean(self.week)

    @property
    def days_in_week(self) -> int:
        return sum(map(math.isfinite, self.week))

    def sound_outlook(self, *, is_live: bool) -> Outlook | None:
        """Return the forecast if it rests on enough recent days to raise a flag, or keep one."""
        needed = _DAYS_BEHIND_A_FORECAST // 2 if is_live else _DAYS_BEHIND_A_FORECAST
        newest = next(iter(self.month), MONTH_DAYS)
        is_fresh = newest < (WEEK_DAYS if is_live else _RAISED_WITHIN_DAYS)
        is_well_measured = len(self.month) >= needed or self.days_in_week == WEEK_DAYS
        return self.outlook if is_fresh and is_well_measured else None

    def evidence(self, limit: float) -> MeanFacts:
        """Return the last week's figures, for a flag's evidence."""
        return {
            "limit": limit,
            "daily_means": [None if math.isnan(mean) else round(mean, 2) for mean in self.week],
            "week_mean": self.week_mean and round(self.week_mean, 2),
        }


@dataclass(frozen=True)
class Situation:
    """A Situation is all that the daily rules may know about a patient at the end of `as_of`."""

    trends: Mapping[str, Trend]
    limits: Limits
    as_of: date
    live: Collection[str] = ()
    """The kinds of the patient's unresolved flags."""
    evidence: Mapping[str, Any] = field(default_factory=dict)
    """The evidence of those flags, by kind."""
    enrolled: date = date.min
    resumed: date | None = None
    """The day on which monitoring last restarted after a pause."""
    resolved: Mapping[str, Any] = field(default_factory=dict)
    """By kind, the evidence of the newest flag if a person resolved it, with its `day`."""
    readings: Sequence[EvidenceReading] = ()
    """The readings with a cuff's mark or a note, and all if a rule needs them. Oldest first."""

    def of(self, measures: Iterable[str]) -> dict[str, Trend]:
        """Return the trends of those `measures` that the patient has."""
        return {name: self.trends[name] for name in measures if name in self.trends}

    def usual(self, kind: str, measure: str, judged_days: int) -> float | None:
        """Return a measure's usual level before the last `judged_days`, for one kind of rule.

        While the rule's flag is live, that is the level with which the flag was raised.
        """
        held: float | None = self.evidence.get(kind, {}).get(measure, {}).get("usual")
        return held or usual_level(self.trends[measure].days[:-judged_days])

    def day(self, age: int) -> date:
        """Return the date of the day with this age."""
        return self.as_of - timedelta(age)

    def age(self, reading: EvidenceReading) -> int:
        """Return how many days before `as_of` a reading was measured."""
        return (self.as_of - moment_of(reading).date()).days
