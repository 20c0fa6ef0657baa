"""What the rules are given."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from functools import cached_property
from itertools import islice
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from patients.limits import Limits
from patients.rules import thresholds
from patients.rules.thresholds import MIN_DAYS_IN_WEEK, MONTH_DAYS, WEEK_DAYS

Copy = dict[str, Any]
"""A reading as a flag's evidence holds it: `id`, `measured_at` on the patient's clock, a value or
None for each measure, `irregular` and `note`."""
Days = dict[int, float]
"""Daily means by how many days ago they were measured, the newest first."""

# A forecast is made from less, but then it is too much of a guess to call a nurse over.
_DAYS_BEHIND_A_FORECAST = 8
_RAISED_WITHIN_DAYS = 3


def moment_of(reading: Copy) -> datetime:
    return datetime.fromisoformat(reading["measured_at"])


def mean_of(days: Days) -> float:
    # Rounded, so that float error cannot put a mean of exactly 135 below 135.
    return round(math.fsum(days.values()) / len(days), 6)


@dataclass(frozen=True)
class Outlook:
    """The forecast mean of the coming days."""

    days: int
    mean: float
    sd: float


@dataclass(frozen=True)
class Trend:
    """One measure of one patient."""

    DAYS: ClassVar[int] = 104

    days: NDArray[np.float64]
    """The last `DAYS` daily means, oldest first; NaN where unmeasured."""
    last_measured: date | None
    outlook: Outlook | None = None
    failed: bool = False
    """The series or its forecast is broken. A rule that needs what is missing cannot tell."""
    stray_ages: Collection[int] = ()
    """How many days ago values were left out as someone else's."""

    def within(self, days: int) -> Days:
        newest_first = self.days[: -days - 1 : -1].tolist()
        return {age: mean for age, mean in enumerate(newest_first) if mean == mean}

    @cached_property
    def month(self) -> Days:
        return self.within(MONTH_DAYS)

    def latest(self, count: int) -> Days:
        """The last `count` measured days of the month, or as many as it has."""
        return dict(islice(self.month.items(), count))

    @cached_property
    def recent(self) -> Days:
        """The days that make the measured mean: those of the week if 4 were measured, else the
        last 4 of the month, else none."""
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
        """The forecast, if it rests on enough recent days to raise a flag or to hold a live one."""
        needed = _DAYS_BEHIND_A_FORECAST // 2 if is_live else _DAYS_BEHIND_A_FORECAST
        newest = next(iter(self.month), MONTH_DAYS)
        is_fresh = newest < (WEEK_DAYS if is_live else _RAISED_WITHIN_DAYS)
        is_well_measured = len(self.month) >= needed or self.days_in_week == WEEK_DAYS
        return self.outlook if is_fresh and is_well_measured else None

    def evidence(self, limit: float) -> dict[str, object]:
        return {
            "limit": limit,
            "daily_means": [None if math.isnan(mean) else round(mean, 2) for mean in self.week],
            "week_mean": self.week_mean and round(self.week_mean, 2),
        }


@dataclass(frozen=True)
class Situation:
    trends: Mapping[str, Trend]
    limits: Limits
    as_of: date
    live: Collection[str] = ()
    """The kinds of flag that the patient has."""
    evidence: Mapping[str, Any] = field(default_factory=dict)
    """Of those flags, by kind."""
    enrolled: date = date.min
    resumed: date | None = None
    resolved: Mapping[str, Any] = field(default_factory=dict)
    """By kind, the evidence of the newest flag if a person resolved it, with its `day`."""
    readings: Sequence[Copy] = ()
    """Oldest first: those with a mark or a note, and all where the plan counts single readings."""

    def of(self, measures: Iterable[str]) -> dict[str, Trend]:
        return {name: self.trends[name] for name in measures if name in self.trends}

    def day(self, age: int) -> date:
        return self.as_of - timedelta(age)

    def age(self, reading: Copy) -> int:
        return (self.as_of - moment_of(reading).date()).days
