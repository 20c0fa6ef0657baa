"""What the rules on daily means are given."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from patients.limits import Limits
from patients.rules import thresholds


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
    """The series or its forecast is broken, so no rule can tell."""

    @cached_property
    def week(self) -> list[float]:
        return list(self.days[-thresholds.WEEK_DAYS :].tolist())

    @cached_property
    def week_mean(self) -> float | None:
        return thresholds.week_mean(self.week)

    def evidence(self, limit: float) -> dict[str, object]:
        return {
            "limit": limit,
            "daily_means": [None if math.isnan(mean) else round(mean, 2) for mean in self.week],
            "week_mean": self.week_mean and round(self.week_mean, 2),
        }

    @property
    def days_in_week(self) -> int:
        return sum(map(math.isfinite, self.week))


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

    def of(self, measures: Iterable[str]) -> dict[str, Trend]:
        return {name: self.trends[name] for name in measures if name in self.trends}
