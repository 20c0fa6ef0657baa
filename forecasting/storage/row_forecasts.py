"""Choose the one forecast that a worklist row shows, the same for the API and the queue page.

It is a forecast of the method `blend`, for the measure that the patient's most urgent flag is
about. If the flag is about several, a measure that is likely to pass a limit is preferred.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from django.db.models import QuerySet

from forecasting.models import Forecast, Run
from forecasting.storage.histories import read_history
from forecasting.storage.newer_readings import compare_with_newer_days
from patients.db.prepared import prepared
from patients.measures import MEASURES, TABLE
from patients.models import DailySeries, Flag
from patients.rules import RULES

# From this chance on, a mean counts as likely to pass its limit.
_LIKELY = 0.5


@dataclass(frozen=True)
class RowForecast:
    """A RowForecast sums up `blend` for the measure that a patient's most urgent flag is about."""

    measure: str
    as_of: date
    days: int
    mean: float
    chance_high: float | None
    chance_low: float | None
    overtaken: bool
    """Whether readings that arrived after its night have left its range."""

    @property
    def chance(self) -> float | None:
        """Return the chance that the mean is beyond the likelier limit, if any is set."""
        chances = [each for each in (self.chance_high, self.chance_low) if each is not None]
        return max(chances, default=None)

    @property
    def text(self) -> str:
        """Return it as a sentence."""
        measure = TABLE[self.measure]
        text = (
            f"{measure.label} forecast, as a mean of the {self.days} days after {self.as_of.day} "
            f"{self.as_of:%b}: about {self.mean_text} {measure.unit}"
        )
        if self.chance is not None:
            text += f", {self.chance_text}"
        return f"{text}. Newer readings have overtaken it." if self.overtaken else f"{text}."

    @property
    def label(self) -> str:
        return TABLE[self.measure].label

    @property
    def mean_text(self) -> str:
        return f"{self.mean:.{TABLE[self.measure].decimals}f}"

    @property
    def chance_text(self) -> str:
        """Return `chance` in words. No forecast is certain, so it never says 0% or 100%."""
        if self.chance is None:
            return ""
        if self.chance < 0.01:
            return "under 1% chance beyond a limit"
        side = "above" if self.chance == self.chance_high else "below"
        return f"{min(self.chance, 0.99):.0%} chance {side} the limit"


def row_forecasts(flags: Mapping[int, Sequence[Flag]]) -> dict[int, RowForecast]:
    """Return a forecast by patient's key, given their flags with the most urgent first.

    A patient is left out if their latest night could not forecast what that flag is about.
    """
    # Read the two newest nights, and let the newer overwrite the older. The older is needed for
    # the patients whom a running night has not reached yet.
    candidates: dict[int, dict[str, _Candidate]] = defaultdict(dict)
    for patient, measure, *figures in _blends_oldest_first(list(flags), _two_newest_runs()):
        candidates[patient][measure] = _Candidate(*figures)
    keys = []
    for patient, by_measure in candidates.items():
        wanted = RULES[flags[patient][0].kind].measures or _first_forecast(by_measure)
        chosen = _most_telling(by_measure[name] for name in wanted if name in by_measure)
        if chosen:
            keys.append(chosen.key)
    if not keys:
        return {}

    blends = _blends(keys)
    stored = _series([each.patient_id for each in blends], {each.measure for each in blends})
    series = {(each.patient_id, each.measure): each for each in stored}
    return {
        blend.patient_id: _row_forecast(blend, series.get((blend.patient_id, blend.measure)))
        for blend in blends
    }


@dataclass(frozen=True)
class _Candidate:
    """A _Candidate is the key and the main figures of a forecast that a row might show."""

    key: int
    mean: float | None
    chance_high: float | None
    chance_low: float | None

    @property
    def is_likely_beyond(self) -> bool:
        return max(self.chance_high or 0, self.chance_low or 0) >= _LIKELY


def _first_forecast(by_measure: Mapping[str, _Candidate]) -> list[str]:
    """Return a list of the first measure that has a forecast, or an empty list.

    It serves a flag that is about no measure, such as a patient's silence.
    """
    return [name for name in MEASURES if name in by_measure and by_measure[name].mean][:1]


def _most_telling(candidates: Iterable[_Candidate]) -> _Candidate | None:
    """Return the first that is likely to be beyond a limit, or else the first with a forecast."""
    made = [each for each in candidates if each.mean is not None]
    likely = [each for each in made if each.is_likely_beyond]
    return next(iter(likely or made), None)


def _row_forecast(blend: Forecast, series: DailySeries | None) -> RowForecast:
    history = read_history(series) if series else None
    newer = compare_with_newer_days(blend, history) if history else None
    return RowForecast(
        blend.measure,
        blend.run.as_of,
        len(blend.columns["value"]),
        blend.mean or 0.0,
        blend.chance_high,
        blend.chance_low,
        overtaken=bool(newer and newer.has_overtaken),
    )


@prepared
def _two_newest_runs() -> QuerySet[Run, int]:
    return Run.objects.order_by("-as_of").values_list("pk", flat=True)[:2]


@prepared
def _blends_oldest_first(patients: list[int], runs: list[int]) -> QuerySet[Forecast, Any]:
    blends = Forecast.objects.filter(patient__in=patients, run__in=runs, method="blend")
    figures = ("pk", "mean", "chance_high", "chance_low")
    return blends.order_by("run__as_of").values_list("patient", "measure", *figures)


@prepared
def _blends(keys: list[int]) -> QuerySet[Forecast]:
    figures = ("mean", "chance_high", "chance_low", "columns", "explanation")
    chosen = Forecast.objects.filter(pk__in=keys, cause="").select_related("run")
    return chosen.only("patient", "measure", "run__as_of", *figures)


@prepared
def _series(patients: list[int], measures: set[str]) -> QuerySet[DailySeries]:
    return DailySeries.objects.filter(patient__in=patients, measure__in=measures)
