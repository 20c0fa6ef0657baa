"""What a daily method answers: a forecast, or the reason why there is none."""

from dataclasses import dataclass, field
from datetime import date
from enum import StrEnum
from statistics import fmean
from typing import Any

from forecasting.methods.daily.calibration import Parts
from similarity.arrays import Floats

COLUMNS = ("value", "lower_80", "upper_80", "lower_95", "upper_95")


class Cause(StrEnum):
    TOO_LITTLE_DATA = "too_little_data"
    STALE_DATA = "stale_data"
    NO_PATTERNS = "no_patterns"
    FAILED = "failed"


class Direction(StrEnum):
    RISING = "rising"
    STEADY = "steady"
    FALLING = "falling"

    @classmethod
    def of(cls, change: float, *, notable: float) -> "Direction":
        return cls.STEADY if abs(change) < notable else cls.RISING if change > 0 else cls.FALLING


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
    half_widths: dict[int, Floats] = field(default_factory=dict)
    """By percent: how far from `values` a day's measured mean should fall."""
    mean_sd: float | None = None
    explanation: dict[str, Any] = field(default_factory=dict)
    """How the method reached these values. Holds nothing about other patients."""
    similar: tuple[SimilarHistory, ...] = ()
    parts: Parts | None = None

    @property
    def mean(self) -> float:
        return fmean(self.values.tolist())

    def columns(self) -> dict[str, list[float]]:
        """Those of `COLUMNS` that the method gives, as they are stored and shown."""
        columns = {"value": self.values}
        for percent, half_width in self.half_widths.items():
            columns[f"lower_{percent}"] = self.values - half_width
            columns[f"upper_{percent}"] = self.values + half_width
        return {name: column.round(2).tolist() for name, column in columns.items()}

    def stored_parts(self) -> dict[str, Any]:
        return self.parts.to_json() if self.parts else {}


Outcome = DailyForecast | NoForecast
