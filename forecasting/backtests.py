"""Back-tests on the stored data."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

from django.core.exceptions import ValidationError

from forecasting.evaluation.beats.backtest import backtest_beats
from forecasting.evaluation.beats.figures import beat_figures
from forecasting.evaluation.core.backtest import Prediction, backtest_core
from forecasting.evaluation.core.figures import core_figures
from forecasting.evaluation.daily.comparison import compare, tables
from forecasting.evaluation.daily.conclusion import conclude
from forecasting.evaluation.daily.every_night import every_night_tables, judge_every_night
from forecasting.evaluation.daily.figures import figures
from forecasting.evaluation.daily.precedents import precedents_tables
from forecasting.evaluation.daily.replay import Replay, replay
from forecasting.evaluation.daily.worklist import rules_table
from forecasting.evaluation.findings import NotEnoughDataError, Table
from forecasting.evaluation.report import Part
from forecasting.exports import FORECAST_COLUMNS
from forecasting.methods.beats.catalogue import METHODS as BEAT_METHODS
from forecasting.methods.core_temperature.forecasters import METHODS as CORE_METHODS
from forecasting.methods.daily.catalogue import METHODS, Method
from forecasting.methods.daily.results import COLUMNS
from forecasting.methods.daily.rivals import RIVALS, uninstalled_rivals
from forecasting.storage.histories import all_histories, medication_changes, with_changes
from forecasting.training import beat_recordings, core_recordings
from patients.limits import Limits
from patients.models import Patient
from patients.refusals import quoted


@dataclass
class Backtest:
    prediction_columns: Sequence[str]
    predictions: Iterable[Sequence[object]]
    parts: list[Part] = field(default_factory=list)
    """Tables and captioned figures, in the order of the report."""
    shortfalls: list[str] = field(default_factory=list)
    conclusion: str = ""

    @property
    def tables(self) -> list[Table]:
        return [part for part in self.parts if isinstance(part, Table)]


def check_names(kind: str, names: Iterable[str], known: Iterable[str]) -> None:
    if unknown := set(names).difference(known):
        raise ValidationError(
            f"No {kind} is called {quoted(min(unknown))}; there are {', '.join(known)}."
        )


def backtest_daily(
    *,
    method_names: Sequence[str] | None,
    measures: Sequence[str],
    step_days: int,
    with_figures: bool,
    track: Callable[[list[date]], Iterable[date]] = iter,
) -> Backtest:
    methods, shortfalls = _daily_methods(method_names)
    patients = Patient.objects.select_related("care_plan").in_bulk()
    limits = {pk: patient.limits for pk, patient in patients.items()}
    changes = medication_changes()
    histories = {
        measure: sorted(
            (
                with_changes(each, changes)
                for each in all_histories(measure)
                if each.owner in limits
            ),
            key=lambda history: history.owner,
        )
        for measure in measures
    }
    replays = [
        replay(each, measure, methods, step_days=step_days, track=track)
        for measure, each in histories.items()
    ]
    judged = list(filter(None, (judge_every_night(each, step_days=step_days) for each in replays)))
    parts: list[Part] = [table for each in judged for table in every_night_tables(each)]
    comparisons = []
    for each in replays:
        by_side = _by_side(limits, each.measure)
        try:
            comparisons.append(compare(each, by_side, step_days=step_days))
        except NotEnoughDataError as error:
            shortfalls.append(str(error))
        else:
            parts += [*tables(comparisons[-1]), *precedents_tables(each, by_side)]
            parts += figures(comparisons[-1]) if with_figures else []
    if parts and "blend" in methods:
        parts.append(rules_table(histories, replays, limits, step_days=step_days))
    conclusion = conclude(judged, next(iter(comparisons), None)) if judged else ""
    predictions = _daily_predictions(replays, {pk: p.identifier for pk, p in patients.items()})
    return Backtest(FORECAST_COLUMNS, predictions, parts, shortfalls, conclusion)


def _by_side(limits: Mapping[int, Limits], measure: str) -> dict[str, dict[int, float]]:
    sides: dict[str, dict[int, float]] = {}
    for pk, own in limits.items():
        for side, limit in own.of_mean(measure).items():
            sides.setdefault(side, {})[pk] = limit
    return sides


def _daily_methods(names: Sequence[str] | None) -> tuple[dict[str, Method], list[str]]:
    known = METHODS | RIVALS
    check_names("daily method", names or (), known)
    missing = [name for name in uninstalled_rivals() if name in (names or known)]
    advice = f"{' and '.join(missing)} cannot run until the `comparisons` extra is installed."
    if names and missing:
        raise ValidationError(advice)
    return {name: known[name] for name in names or known if name not in missing}, [advice] * bool(
        missing
    )


def _daily_predictions(replays: list[Replay], names: dict[int, str]) -> Iterator[Sequence[object]]:
    for each in replays:
        for method, answers in each.answers.items():
            for origin in answers.answered.nonzero()[0]:
                night = int(each.nights[origin])
                key = names[each.owners[origin]], each.measure, method, date.fromordinal(night)
                days = zip(
                    *(answers.columns[name][origin].tolist() for name in COLUMNS), strict=True
                )
                for ahead, numbers in enumerate(days, start=1):
                    bounds = (None if math.isnan(number) else number for number in numbers)
                    yield *key, date.fromordinal(night + ahead), *bounds


def backtest_recordings(
    job: str, *, method_names: Sequence[str] | None, with_figures: bool = False
) -> Backtest:
    """Back-test the stored recordings of one kind: `job` is "core" or "beats"."""
    known = CORE_METHODS if job == "core" else BEAT_METHODS
    check_names(f"{job} method", method_names or (), known)
    predictions: Iterable[Sequence[object]]
    try:
        if job == "core":
            core = backtest_core(core_recordings(), methods=method_names)
            predictions, results, drawn = core.predictions(), core.tables, core_figures(core)
        else:
            beats = backtest_beats(beat_recordings(), methods=method_names)
            predictions, results, drawn = beats.predictions(), beats.tables, beat_figures(beats)
    except NotEnoughDataError as error:
        return Backtest(Prediction._fields, [], shortfalls=[str(error)])
    parts: list[Part] = [*drawn, *results] if with_figures else list(results)
    return Backtest(Prediction._fields, predictions, parts)
