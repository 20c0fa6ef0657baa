"""The job that forecasts each daily measure, scores old forecasts and judges the trends."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial

import numpy as np

from forecasting.histories import (
    lenders_of,
    medication_changes,
    read_history,
    site_level_of,
    with_changes,
)
from forecasting.methods.daily.batch import Context
from forecasting.methods.daily.calibration import Calibration
from forecasting.methods.daily.catalogue import METHODS
from forecasting.methods.daily.forecast import forecast_daily
from forecasting.methods.daily.history import History
from forecasting.methods.daily.library import PatternLibrary
from forecasting.methods.daily.measures import MEASURES
from forecasting.methods.daily.results import Cause, DailyForecast, NoForecast, Outcome
from forecasting.methods.daily.settings import DailySettings
from forecasting.models import Run
from forecasting.nightly.donors import keep_donors
from forecasting.nightly.forecast_rows import ForecastRow, pack_rows, prune_rows, store_rows
from forecasting.nightly.jobs.protocol import Commit, Patients, Results, add_up
from forecasting.nightly.judging import judge, trend_of
from forecasting.nightly.scoring import due_runs, score_due
from forecasting.similar import to_references
from patients.measures import PRESSURES
from patients.models import DailySeries
from patients.rules.situation import Outlook, Trend

STORED_METHODS = {name: METHODS[name] for name in ("blend", "wmm")}
DAMAGED = NoForecast(
    Cause.FAILED, "The stored daily series is damaged; `telehealth rebuild_series` mends it."
)


@dataclass
class _Work:
    """By patient, but for `scores`."""

    rows: dict[int, list[ForecastRow]] = field(default_factory=lambda: defaultdict(list))
    trends: dict[int, dict[str, Trend]] = field(default_factory=lambda: defaultdict(dict))
    scores: list[Results] = field(default_factory=list)


class DailyJob:
    INPUTS = DailySeries

    def __init__(self, run: Run) -> None:
        self._run = run
        self._due = due_runs(run)
        settings = DailySettings(**run.settings)
        lenders = {name: lenders_of(run, name) for name in MEASURES}
        self._donors = {name: keep_donors(lenders[name], name, run.as_of) for name in MEASURES}
        self._contexts = {
            name: Context(
                run.as_of,
                PatternLibrary(lenders[name], run.as_of, settings),
                measure,
                settings,
                Calibration(**run.calibration[name]),
                site_level_of(run, name),
            )
            for name, measure in MEASURES.items()
        }

    def compute(self, patients: Patients) -> Commit:
        work = _Work()
        limits = {pk: patient.limits for pk, patient in patients.items()}
        # The newest night is what clinicians act on, so it takes in changes recorded since.
        changes = medication_changes(patients, hindsight=self._run.is_newest())
        for measure, context in self._contexts.items():
            histories, damaged = self._load(patients, measure)
            work.scores.append(score_due(self._due, patients, measure, histories))
            informed = [with_changes(history, changes) for history in histories.values()]
            outcomes = forecast_daily(informed, STORED_METHODS, context)
            for place, (pk, history) in enumerate(histories.items()):
                own = {
                    name: DAMAGED if pk in damaged else each[place]
                    for name, each in outcomes.items()
                }
                blend = own["blend"]
                work.trends[pk][measure] = self._trend(history, blend)
                month = np.nan
                if isinstance(blend, DailyForecast) and blend.parts:
                    month = float(blend.parts.baseline)
                keep = partial(
                    to_references,
                    donors=self._donors[measure],
                    patient=pk,
                    settings=context.settings,
                )
                work.rows[pk] += [
                    ForecastRow(pk, self._run.pk, measure, method).fill(
                        outcome, limits=limits[pk], month_mean=month, keep=keep
                    )
                    for method, outcome in own.items()
                ]
        pack_rows([row for rows in work.rows.values() for row in rows])
        return partial(self._commit, work)

    def _load(self, patients: Patients, measure: str) -> tuple[dict[int, History], set[int]]:
        """The histories to forecast, and whose stored one is damaged.

        Everyone gets an answer on pressure, but on pulse and weight only those who measure them.
        """
        stored = DailySeries.objects.filter(patient__in=patients, measure=measure)
        read = {series.patient_id: read_history(series) for series in stored}
        histories = {
            pk: read.get(pk) or History(pk, self._run.as_of, np.empty(0))
            for pk in patients
            if pk in read or measure in PRESSURES
        }
        return histories, {pk for pk, history in read.items() if history is None}

    def _trend(self, history: History, blend: Outcome) -> Trend:
        outlook = None
        if isinstance(blend, DailyForecast) and blend.mean_sd:
            outlook = Outlook(len(blend.values), blend.mean, blend.mean_sd)
        failed = isinstance(blend, NoForecast) and blend.cause == Cause.FAILED
        return trend_of(history, self._run.as_of, outlook, failed=failed)

    def _commit(self, work: _Work, patients: Patients, now: datetime) -> Results:
        # `patients` lacks anyone who was erased while the chunk was computed.
        store_rows([row for pk in patients for row in work.rows[pk]])
        if self._run.is_newest():
            judge(patients, work.trends, as_of=self._run.as_of, now=now)
            prune_rows(patients, self._run)
        counts = ({str(each.team_id): _count(work.rows[pk])} for pk, each in patients.items())
        results: Results = add_up(*counts, *work.scores)
        return results


def _count(rows: list[ForecastRow]) -> Results:
    causes = [row.cause for row in rows if row.cause]
    return {
        "patients": 1,
        "patients_forecast": int(len(causes) < len(rows)),
        "forecasts": len(rows) - len(causes),
        "without_forecast": {cause: causes.count(cause) for cause in causes},
        "failures": causes.count(Cause.FAILED),
    }
