"""Back-test the daily methods on a frame of home readings, as `telehealth backtest daily` does."""

import math
from collections.abc import Iterable, Mapping
from datetime import date
from numbers import Real

import pandas as pd

from forecasting.evaluation.daily.backtest import (
    DEFAULT_STEP_DAYS,
    LimitsOnMeans,
    backtest_histories,
)
from forecasting.evaluation.findings import Table
from forecasting.methods.daily.results import COLUMNS, FORECAST_COLUMNS
from patients.measures import PRESSURES, TABLE
from telehealth.frames import checks
from telehealth.frames.backtest_result import BacktestResult
from telehealth.frames.daily_series import Cohort, read_cohort
from telehealth.frames.home_readings import daily_methods, whole_number
from telehealth.frames.progress import tracker

# These are the limits on means of a new site's default care plan.
DEFAULT_LIMITS: dict[str, dict[str, float]] = {
    "systolic": {"high": 135, "low": 90},
    "diastolic": {"high": 85},
    "pulse": {"high": 100, "low": 50},
}


def backtest(
    readings: pd.DataFrame,
    *,
    methods: str | Iterable[str] | None = None,
    measures: str | Iterable[str] | None = None,
    step: int | None = None,
    limits: Mapping[str, Mapping[str, float]] | None = None,
    time_zone: str | None = None,
    medication_changes: pd.DataFrame | None = None,
    progress: bool | None = None,
) -> BacktestResult:
    """Replay every `step`-th night (by default the 4th), and compare the daily methods.

    By default it runs all methods on the two pressures, or without those on the known measures.
    `limits` replaces a measure's limits on its mean, as in `{"systolic": {"high": 140}}`. The other
    arguments are those of `forecast`.
    """
    chosen = daily_methods(methods)
    step_days = DEFAULT_STEP_DAYS if step is None else whole_number("step", step, 1, 365)
    checks.require(readings)
    measures = measures or [name for name in PRESSURES if name in readings]
    cohort = read_cohort(readings, measures, time_zone, medication_changes)
    track, names = tracker(progress), iter(cohort.histories)

    def track_nights(nights: list[date]) -> Iterable[date]:
        return track(nights, f"Replaying the nights of {next(names)}")

    result = backtest_histories(
        cohort.histories,
        chosen,
        _by_patient(limits or {}, cohort),
        step_days=step_days,
        with_figures=True,
        track=track_nights,
    )
    if not any(isinstance(part, Table) for part in result.parts):
        raise checks.TooLittleDataError(" ".join(result.shortfalls))
    predictions = pd.DataFrame(result.predictions(cohort.patients), columns=FORECAST_COLUMNS)
    dates = dict.fromkeys(["as_of", "day"], "datetime64[us]")
    predictions = predictions.astype(dates | dict.fromkeys(COLUMNS, "float64"))
    conclusion = " ".join([result.conclusion, *result.shortfalls]).strip()
    return BacktestResult("Back-test: daily", predictions, result.parts, conclusion)


def _by_patient(given: Mapping[str, Mapping[str, float]], cohort: Cohort) -> LimitsOnMeans:
    """Check the caller's limits, and give every patient those or the defaults."""
    for measure, sides in given.items():
        known = [name for name in cohort.histories if name in TABLE]
        checks.check_choice("known measure under test", measure, known)
        if not isinstance(sides, Mapping) or not all(map(_is_limit, sides.items())):
            raise checks.InputError(
                f'The limits of {measure} must be as in {{"high": 140, "low": 90}}, not {sides!r}.'
            )
    return {
        measure: {side: dict.fromkeys(cohort.patients, limit) for side, limit in sides.items()}
        for measure, sides in (DEFAULT_LIMITS | dict(given)).items()
    }


def _is_limit(item: tuple[object, object]) -> bool:
    side, limit = item
    return side in ("high", "low") and isinstance(limit, Real) and math.isfinite(limit)
