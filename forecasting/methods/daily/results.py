"""This module defines what a daily method returns: a forecast, or the reason for none."""

from dataclasses import dataclass, field
from datetime import date
from enum import StrEnum
from statistics import fmean
from typing import Any

from forecasting.methods.daily.calibration import Parts
from forecasting.methods.daily.precedents import FoundPrecedents
from similarity.arrays import Floats

COLUMNS = ("value", "lower_80", "upper_80", "lower_95", "upper_95")
# These are the columns of exported forecasts and of a back-test's predictions.
FORECAST_COLUMNS = ("patient", "measure", "method", "as_of", "day", *COLUMNS)
_DAYS_FOR_A_DIRECTION = 8


class Cause(StrEnum):
    """A Cause says why there is no forecast."""

    TOO_LITTLE_DATA = "too_little_data"
    STALE_DATA = "stale_data"
    NO_PATTERNS = "no_patterns"
    FAILED = "failed"


class Direction(StrEnum):
    """A Direction compares a forecast's mean with the mean of the last 32 days."""

    RISING = "rising"
    STEADY = "steady"
    FALLING = "falling"

    @classmethod
    def of(cls, change: float, *, notable: float) -> "Direction":
        if abs(change) < notable:
            return cls.STEADY
        return cls.RISING if change > 0 else cls.FALLING


@dataclass(frozen=True)
class NoForecast:
    """A NoForecast takes a forecast's place. Its `reason` is a sentence for users."""

    cause: Cause
    reason: str


def unmet_need(
    what: str, *, last_age: int, fresh_days: int, measured: int, min_days: int, of_days: int
) -> NoForecast | None:
    """Return why a history is too stale or too thin for `what`, such as "a forecast", if it is."""
    if last_age >= fresh_days:
        return NoForecast(
            Cause.STALE_DATA,
            f"The last reading is {last_age} days old; "
            f"{what} needs one in the last {fresh_days} days.",
        )
    if measured < min_days:
        return NoForecast(
            Cause.TOO_LITTLE_DATA,
            f"Only {measured} of the last {of_days} days were measured; {what} needs {min_days}.",
        )
    return None


@dataclass(frozen=True)
class SimilarHistory:
    """A SimilarHistory is a window of somebody's past that was matched with a patient's."""

    owner: int
    first_day: date
    similarity: float
    shape: Floats
    """The window and the days that followed, less the window's mean."""
    likeness: float | None = None
    """How much of the patient's own shape it reproduces: see `similarity.measure.likeness`."""


@dataclass(frozen=True)
class Basis:
    """A Basis is the data that a forecast rests on. Ages are in days before the night."""

    days: int
    of_days: int
    sittings: int
    last_age: int
    site_share: float
    """How far it was drawn from the patient's own level towards the site's."""
    change_age: int | None
    """The age of the latest change of medication within those days, if there was one."""

    def __str__(self) -> str:
        text = f"{self.days} of the last {self.of_days} days ({self.sittings} sittings)"
        if self.last_age > 1:
            text += f", the newest {self.last_age} days old"
        if self.site_share >= 0.05:
            text += f", drawn {self.site_share:.0%} towards the site's level"
        if self.change_age is not None:
            text += ", allowing for a change of medication"
        return text


def rests_on(explanation: dict[str, Any]) -> str:
    """Return in words what a forecast rests on, or nothing if its explanation does not say."""
    if "rests_on" in explanation:
        return str(Basis(**explanation["rests_on"]))
    return f"the {explanation['patterns']} nearest histories" if "patterns" in explanation else ""


@dataclass(frozen=True)
class DailyForecast:
    """A DailyForecast has one value for each of the next days, in the measure's unit."""

    values: Floats
    half_widths: dict[int, Floats] = field(default_factory=dict)
    """Half the width of each day's interval, by the percentage of days that it should hold."""
    mean_sd: float | None = None
    """The standard deviation of the mean over the forecast days, if the method gives one."""
    explanation: dict[str, Any] = field(default_factory=dict)
    """How the method reached these values. It holds nothing about other patients."""
    similar: tuple[SimilarHistory, ...] = ()
    parts: Parts | None = None
    """What a forecast of `blend` was made from, kept so that it can be scored later."""
    precedents: FoundPrecedents | None = None
    """Similar past trends for the clinician, which `wmm` attaches but does not forecast from."""

    @property
    def mean(self) -> float:
        return fmean(self.values.tolist())

    @property
    def is_thin(self) -> bool:
        """Return whether it rests on too few days to show a direction.

        Such a forecast differs from their mean because it is drawn towards the site's level.
        """
        basis = self.explanation.get("rests_on")
        return bool(basis and basis["days"] < _DAYS_FOR_A_DIRECTION)

    def columns(self, decimals: int = 2) -> dict[str, list[float]]:
        """Return those of `COLUMNS` that the method gives, as they are stored and shown."""
        return {
            name: column.tolist()
            for name, column in columns_of(self.values, self.half_widths, decimals).items()
        }

    def stored_parts(self, decimals: int = 3) -> dict[str, Any]:
        """Return the parts of a blend as they are stored. Other methods have none."""
        return self.parts.to_json(decimals) if self.parts else {}


def columns_of(
    values: Floats, half_widths: dict[int, Floats], decimals: int = 2
) -> dict[str, Floats]:
    """Return the values and bounds by name, for one forecast or for many on a first axis."""
    columns = {"value": values}
    for percent, half_width in half_widths.items():
        columns[f"lower_{percent}"] = values - half_width
        columns[f"upper_{percent}"] = values + half_width
    return {name: column.round(decimals) for name, column in columns.items()}


Outcome = DailyForecast | NoForecast
