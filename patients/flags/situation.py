"""What the trend rules are given, and what they answer."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from patients.flags import thresholds
from patients.flags.lifecycle import Finding
from patients.limits import Limits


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


@dataclass(frozen=True)
class Clear:
    """The rule's cause is absent."""

    why: str


# None: the rule cannot tell, so a live flag stays as it is.
Verdict = Finding | Clear | None
