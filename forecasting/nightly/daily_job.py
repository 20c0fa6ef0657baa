"""The job that forecasts blood pressure and judges its trend."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime
from functools import partial

import numpy as np

from forecasting.histories import all_histories, read_history
from forecasting.methods.daily.batch import Context
from forecasting.methods.daily.catalogue import METHODS
from forecasting.methods.daily.forecast import forecast_daily
from forecasting.methods.daily.history import History
from forecasting.methods.daily.library import PatternLibrary
from forecasting.methods.daily.results import Cause, DailyForecast, NoForecast, Outcome
from forecasting.methods.daily.settings import TYPICAL_NOISE, DailySettings
from forecasting.models import Forecast, Run
from forecasting.nightly.job import Commit
from forecasting.similar import to_stored
from patients.flags.trend_rules import WEEK_DAYS, Outlook, Trend
from patients.flags.trends import flag_trends
from patients.models import DailySeries, Patient

# The first drives the flags.
STORED_METHODS = {name: METHODS[name] for name in ("blend", "wmm")}
DAMAGED = NoForecast(
    Cause.FAILED, "The stored daily series is damaged; `telehealth rebuild_series` mends it."
)
_RESULT_FIELDS = ["cause", "reason", "mean", "mean_sd", "columns", "explanation", "similar"]


class DailyJob:
    def __init__(self, run: Run) -> None:
        self._run = run
        settings = DailySettings(**run.settings)
        self._contexts = {
            measure: Context(
                run.as_of,
                PatternLibrary(all_histories(measure), run.as_of, settings),
                noise,
                settings,
            )
            for measure, noise in TYPICAL_NOISE.items()
        }

    def compute(self, patient_ids: list[int]) -> Commit:
        rows = []
        trends: dict[int, dict[str, Trend]] = defaultdict(dict)
        for measure, context in self._contexts.items():
            histories, damaged = self._load(patient_ids, measure)
            outcomes = forecast_daily(histories, STORED_METHODS, context)
            for place, history in enumerate(histories):
                own = {
                    method: DAMAGED if history.owner in damaged else each[place]
                    for method, each in outcomes.items()
                }
                rows += [self._row(history.owner, measure, *each) for each in own.items()]
                trends[history.owner][measure] = self._trend(history, own["blend"])
        return partial(self._commit, rows, trends)

    def _load(self, patient_ids: list[int], measure: str) -> tuple[list[History], set[int]]:
        """A history for every patient, empty if need be, and whose stored one is damaged."""
        stored = DailySeries.objects.filter(patient__in=patient_ids, measure=measure)
        read = {series.patient_id: read_history(series) for series in stored}
        histories = [
            read.get(pk) or History(pk, self._run.as_of, np.empty(0)) for pk in patient_ids
        ]
        return histories, {pk for pk, history in read.items() if history is None}

    def _row(self, patient: int, measure: str, method: str, outcome: Outcome) -> Forecast:
        row = Forecast(run=self._run, patient_id=patient, measure=measure, method=method)
        if isinstance(outcome, NoForecast):
            row.cause, row.reason = outcome.cause, outcome.reason
        else:
            row.mean = round(float(outcome.values.mean()), 2)
            row.mean_sd = outcome.mean_sd and round(outcome.mean_sd, 2)
            row.columns = outcome.columns()
            row.explanation = outcome.explanation
            row.similar = [to_stored(history) for history in outcome.similar]
        return row

    def _trend(self, history: History, outcome: Outcome) -> Trend:
        week = history.recent(self._run.as_of, WEEK_DAYS).tolist()
        if isinstance(outcome, DailyForecast):
            assert outcome.mean_sd is not None
            mean = float(outcome.values.mean())
            return Trend(week, Outlook(len(outcome.values), mean, outcome.mean_sd))
        return Trend(week, None, forecast_failed=outcome.cause == Cause.FAILED)

    def _commit(
        self,
        rows: list[Forecast],
        trends: Mapping[int, Mapping[str, Trend]],
        patients: Mapping[int, Patient],
        now: datetime,
    ) -> None:
        Forecast.objects.bulk_create(
            # A patient may have been deleted while the chunk was computed.
            (row for row in rows if row.patient_id in patients),
            update_conflicts=True,
            unique_fields=["patient", "run", "measure", "method"],
            update_fields=_RESULT_FIELDS,
        )
        if self._run.is_newest():
            flag_trends(patients, trends, as_of=self._run.as_of, now=now)
