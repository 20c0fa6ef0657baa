"""What a daily method answers: a forecast, or the reason why there is none."""

from dataclasses import dataclass, field
from datetime import date
from enum import StrEnum
from statistics import NormalDist
from typing import Any

from similarity.arrays import Floats

_INTERVALS = {percent: NormalDist().inv_cdf(0.5 + percent / 200) for percent in (80, 95)}


class Cause(StrEnum):
    TOO_LITTLE_DATA = "too_little_data"
    STALE_DATA = "stale_data"
    NO_PATTERNS = "no_patterns"
    FAILED = "failed"


@dataclass(frozen=True)
class NoForecast:
    cause: Cause
    reason: str


@dataclass(frozen=True)
class SimilarHistory:
    owner: int
    first_day: date
    similarity: float
    shape: Floats
    """The window and the days that followed, less the window's mean."""


@dataclass(frozen=True)
class DailyForecast:
    """One value for each of the next days, in the measure's unit."""

    values: Floats
    sd: Floats | None = None
    mean_sd: float | None = None
    explanation: dict[str, Any] = field(default_factory=dict)
    """How the method reached these values. Holds nothing about other patients."""
    similar: tuple[SimilarHistory, ...] = ()

    def columns(self) -> dict[str, list[float]]:
        """The values and, if the method can say, where each day's measured mean should fall."""
        columns = {"value": self.values}
        if self.sd is not None:
            for percent, sigmas in _INTERVALS.items():
                columns[f"lower_{percent}"] = self.values - sigmas * self.sd
                columns[f"upper_{percent}"] = self.values + sigmas * self.sd
        return {name: column.round(2).tolist() for name, column in columns.items()}


Outcome = DailyForecast | NoForecast
