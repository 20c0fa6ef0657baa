"""This module runs the core-temperature back-test, and gathers its tables.

Every recording is replayed with models that were fitted on other people only.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import isnan
from typing import NamedTuple

from forecasting.evaluation.core.accuracy import accuracy_table, horizons_table
from forecasting.evaluation.core.alerts import (
    RuleScore,
    headline_table,
    rules_by_horizon_table,
    score_rules,
    thresholds_table,
)
from forecasting.evaluation.core.held_out import HeldOut, hold_out
from forecasting.evaluation.core.poor_sensors import poor_sensors_table
from forecasting.evaluation.core.portability import portability_tables
from forecasting.evaluation.core.warnings_given import warnings_table
from forecasting.evaluation.findings import Table
from forecasting.methods.core_temperature.analysis import CoreForecast
from forecasting.methods.core_temperature.forecasters import METHODS, check_choice
from forecasting.methods.core_temperature.recording import CoreRecording
from forecasting.methods.progress import Track, untracked


class Prediction(NamedTuple):
    """A Prediction is a row of the predictions file, whose header is `Prediction._fields`."""

    patient: str
    recording: str
    measure: str
    method: str
    seconds: float
    value: float
    lower_95: float | None
    upper_95: float | None


@dataclass(frozen=True)
class CoreBacktest:
    """A CoreBacktest holds the report's tables and the replays behind them."""

    tables: list[Table]
    scores: Sequence[RuleScore]
    people: Sequence[HeldOut]
    methods: Sequence[str]
    horizon_minutes: int

    def predictions(self) -> Iterator[Prediction]:
        """Yield every forecast made."""
        for person in self.people:
            for method in self.methods:
                yield from self._predictions_of(person, method)

    def _predictions_of(self, person: HeldOut, method: str) -> Iterator[Prediction]:
        bands = person.bands(method, self.horizon_minutes)
        for name, trace, band in zip(person.names, person.traces, bands, strict=True):
            made = CoreForecast.of(trace, band, self.horizon_minutes)
            columns = (made.seconds, made.value_c, made.lower_95_c, made.upper_95_c)
            for seconds, value, lower, upper in zip(*(c.tolist() for c in columns), strict=True):
                bounds = (None, None) if isnan(lower) else (lower, upper)
                yield Prediction(
                    person.patient, name, "core_temp_c", method, seconds, value, *bounds
                )


def backtest_core(
    recordings: Iterable[CoreRecording],
    *,
    methods: Sequence[str] | None = None,
    horizon_minutes: int = 20,
    butterworth_order: int | None = None,
    track: Track = untracked,
) -> CoreBacktest:
    """Score the methods, by default all of them, and the alert rules.

    The tables of warnings and of every threshold show the first method. `scores` has them all.
    """
    methods = tuple(dict.fromkeys(methods or METHODS))
    check_choice(methods, horizon_minutes)
    recordings = list(recordings)
    # Laxminarayan et al. (2015) tried their rules on ar5.
    rules_on = "ar5" if "ar5" in methods else methods[0]
    people = hold_out(recordings, methods, horizon_minutes, butterworth_order, track=track)
    scores: list[RuleScore] = []
    for method in track(methods, "Scoring the alert rules"):
        scores += score_rules(people, method, horizon_minutes)
    makers: list[Callable[[], list[Table]]] = [
        lambda: [accuracy_table(people, methods, horizon_minutes)],
        lambda: [horizons_table(people, methods)],
        lambda: [warnings_table(people, methods[0], horizon_minutes)],
        lambda: [poor_sensors_table(people, recordings, methods, horizon_minutes)],
        lambda: portability_tables(people, methods, rules_on, horizon_minutes),
        lambda: [headline_table(scores, horizon_minutes)],
        lambda: [rules_by_horizon_table(people, rules_on)],
        lambda: [thresholds_table(scores, methods[0])],
    ]
    tables = [table for make in track(makers, "Making the tables") for table in make()]
    return CoreBacktest(tables, scores, people, methods, horizon_minutes)
