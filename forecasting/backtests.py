"""Load a site's stored data and back-test the methods on them, for `telehealth backtest`.

A back-test replays the past: it forecasts from what was known at each time, and compares that with
what followed. `forecasting.evaluation` does the arithmetic. Nothing is stored.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from typing import Any

from django.core.exceptions import ValidationError

from forecasting.evaluation.beats.backtest import backtest_beats
from forecasting.evaluation.beats.figures import beat_figures
from forecasting.evaluation.core.backtest import Prediction, backtest_core
from forecasting.evaluation.core.figures import core_figures
from forecasting.evaluation.daily.backtest import backtest_histories
from forecasting.evaluation.daily.worklist import rules_table, sittings_table
from forecasting.evaluation.daily.worsening import worsening_table
from forecasting.evaluation.findings import NotEnoughDataError, Table
from forecasting.evaluation.report import Part
from forecasting.methods.beats.catalogue import METHODS as BEAT_METHODS
from forecasting.methods.core_temperature.forecasters import METHODS as CORE_METHODS
from forecasting.methods.daily.catalogue import METHODS, Method
from forecasting.methods.daily.results import FORECAST_COLUMNS
from forecasting.methods.daily.rivals import RIVALS, uninstalled_rivals
from forecasting.storage.histories import all_histories, medication_changes, with_changes
from forecasting.training import beat_recordings, core_recordings
from forecasting.treatment import limit_trials
from patients.flags.reading_copies import copies_by_patient, daily_means_of
from patients.flags.sitting_check import context_of
from patients.ingest.sql import batched
from patients.limits import Limits
from patients.models import Patient, Reading
from patients.refusals import quoted
from patients.rules.sitting_situation import PatientContext


@dataclass
class Backtest:
    """A Backtest holds what the command prints and writes. `shortfalls` say what could not run."""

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
    """Raise a ValidationError if one of the names is not known."""
    unknown = set(names).difference(known)
    if unknown:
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
    tried_limits: Mapping[str, Any] | None = None,
) -> Backtest:
    """Back-test the daily methods on the stored series, and the flag rules on their forecasts.

    One night in every `step_days` is replayed. `track` wraps the list of nights, to show progress.
    `tried_limits` replace those of every care plan. The rules are then replayed twice: under those
    limits, and under the present ones.
    """
    methods, shortfalls = _daily_methods(method_names)
    patients = Patient.objects.select_related("care_plan").in_bulk()
    present = {pk: patient.limits for pk, patient in patients.items()}
    limits = limit_trials.limits_under(patients, tried_limits) if tried_limits else present
    changes = medication_changes()
    histories = {}
    for measure in measures:
        # A patient who was enrolled since the first query has no limits, and is left out.
        stored = [each for each in all_histories(measure) if each.owner in limits]
        stored.sort(key=lambda history: history.owner)
        histories[measure] = [with_changes(each, changes) for each in stored]
    result = backtest_histories(
        histories,
        methods,
        {measure: _by_side(limits, measure) for measure in measures},
        step_days=step_days,
        with_figures=with_figures,
        track=track,
    )
    parts = list(result.parts)
    # The flag rules use the forecasts of `blend`, so they are replayed only if it ran.
    if parts and "blend" in methods:
        # The filter leaves out patients who were enrolled after the first query.
        stored_readings = Reading.objects.active().filter(patient__lte=max(patients))
        readings = copies_by_patient([stored_readings], patients)
        replay_rules = partial(
            rules_table, histories, result.replays, step_days=step_days, readings=readings
        )
        table = replay_rules(limits)
        if tried_limits:
            parts.append(
                replace(table, title=f"{table.title}, with {limit_trials.in_words(tried_limits)}")
            )
            table = replay_rules(present)
            table = replace(table, title=f"{table.title}, with the limits as they are")
        high = {pk: own.high_systolic for pk, own in limits.items()}
        for replay in result.replays:
            if replay.measure == "systolic":
                parts.append(worsening_table(replay, high, step_days=step_days))
        parts += [sittings_table(readings, _contexts(patients)), table]
    if tried_limits:
        parts += limit_trials.single_readings_tables(present, limits)
    predictions = result.predictions({pk: patient.identifier for pk, patient in patients.items()})
    shortfalls += result.shortfalls
    return Backtest(FORECAST_COLUMNS, predictions, parts, shortfalls, result.conclusion)


def _contexts(patients: Mapping[int, Patient]) -> dict[int, PatientContext]:
    """Return what the rules on sittings know of each patient, by key."""
    contexts: dict[int, PatientContext] = {}
    for keys in batched(list(patients)):
        daily_means = daily_means_of(keys)
        contexts |= {key: context_of(patients[key], daily_means[key]) for key in keys}
    return contexts


def _by_side(limits: Mapping[int, Limits], measure: str) -> dict[str, dict[int, float]]:
    """Return the limits on a measure's mean, by side ("high" or "low") and then by patient."""
    sides: dict[str, dict[int, float]] = {}
    for pk, own in limits.items():
        for side, limit in own.of_mean(measure).items():
            sides.setdefault(side, {})[pk] = limit
    return sides


def _daily_methods(names: Sequence[str] | None) -> tuple[dict[str, Method], list[str]]:
    """Return the methods to run, and a sentence about any that are not installed."""
    known = METHODS | RIVALS
    check_names("daily method", names or (), known)
    missing = [name for name in uninstalled_rivals() if name in (names or known)]
    advice = f"{' and '.join(missing)} cannot run until the `comparisons` extra is installed."
    if names and missing:
        raise ValidationError(advice)
    methods = {name: known[name] for name in names or known if name not in missing}
    return methods, [advice] if missing else []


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
            predictions, tables, figures = core.predictions(), core.tables, core_figures(core)
        else:
            beats = backtest_beats(beat_recordings(), methods=method_names)
            predictions, tables, figures = beats.predictions(), beats.tables, beat_figures(beats)
    except NotEnoughDataError as error:
        return Backtest(Prediction._fields, [], shortfalls=[str(error)])
    parts: list[Part] = [*figures, *tables] if with_figures else list(tables)
    return Backtest(Prediction._fields, predictions, parts)
