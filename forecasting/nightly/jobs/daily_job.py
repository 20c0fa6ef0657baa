"""The job that forecasts each daily measure, scores old forecasts and judges the trends.

It works on one chunk of patients at a time, and stores the forecasts of two methods: `blend`,
which the flag rules use, and `wmm`, the wavelet multi-resolution method. Both search a library of
past stretches of days. The patients whose histories fill it are called lenders, and the stored
copies of those histories, to which forecasts refer, are called donors.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial

import numpy as np

from forecasting.methods.daily.batch import Context
from forecasting.methods.daily.calibration import Calibration
from forecasting.methods.daily.catalogue import METHODS
from forecasting.methods.daily.forecast import forecast_daily
from forecasting.methods.daily.history import History
from forecasting.methods.daily.library import PatternLibrary
from forecasting.methods.daily.measures import MEASURES
from forecasting.methods.daily.results import Cause, NoForecast
from forecasting.methods.daily.settings import DailySettings
from forecasting.models import Run
from forecasting.nightly.donors import keep_donors
from forecasting.nightly.forecast_rows import ForecastRow, prune_rows, rows_of, store_rows
from forecasting.nightly.jobs.protocol import Commit, Patients, Results, add_up, count_failures
from forecasting.nightly.judging import judge, trend_of
from forecasting.nightly.scoring import due_runs, score_due
from forecasting.storage.histories import (
    histories_of,
    lenders_of,
    medication_changes,
    site_level_of,
    with_changes,
)
from patients.measures import PRESSURES
from patients.models import DailySeries
from patients.rules.situation import Trend

STORED_METHODS = {name: METHODS[name] for name in ("blend", "wmm")}
DAMAGED = NoForecast(
    Cause.FAILED, "The stored daily series is damaged; `telehealth rebuild_series` mends it."
)


@dataclass
class _Work:
    """_Work is what a chunk has computed and will commit. `rows` and `trends` are by patient."""

    rows: dict[int, list[ForecastRow]] = field(default_factory=lambda: defaultdict(list))
    trends: dict[int, dict[str, Trend]] = field(default_factory=lambda: defaultdict(dict))
    scores: list[Results] = field(default_factory=list)


class DailyJob:
    """A DailyJob builds a run's libraries once, and then computes any number of its chunks."""

    INPUTS = DailySeries

    def __init__(self, run: Run) -> None:
        self._run = run
        self._due = due_runs(run)
        # Allocate 30 MB and free it at once. After that, glibc's allocator keeps the memory that a
        # chunk frees for the next one. Otherwise a twentieth of the night is spent asking the
        # system for the same memory again.
        np.empty(30_000_000, np.uint8)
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
        """Forecast these patients without writing. Return the function that stores the results."""
        work = _Work()
        limits = {pk: patient.limits for pk, patient in patients.items()}
        # Clinicians act on the newest night, so it also uses the changes of medication that were
        # made by that night but recorded after it.
        changes = medication_changes(patients, hindsight=self._run.is_newest())
        stored = histories_of(patients)
        for measure, context in self._contexts.items():
            # Every patient gets rows for the pressures, and for other measures if they take them.
            # In `read`, None is a damaged series. An empty history stands in for it here.
            read = stored[measure]
            histories = {
                pk: read.get(pk) or History(pk, self._run.as_of, np.empty(0))
                for pk in patients
                if pk in read or measure in PRESSURES
            }
            if not histories:
                continue
            work.scores.append(score_due(self._due, patients, measure, histories))
            informed = [with_changes(history, changes) for history in histories.values()]
            outcomes = forecast_daily(informed, STORED_METHODS, context)
            for place, (pk, history) in enumerate(histories.items()):
                if pk in read and read[pk] is None:
                    for answers in outcomes.values():
                        answers[place] = DAMAGED
                work.trends[pk][measure] = trend_of(history, self._run, outcomes["blend"][place])
            rows = rows_of(
                outcomes,
                {pk: limits[pk] for pk in histories},
                run=self._run,
                measure=measure,
                donors=self._donors[measure],
            )
            for row in rows:
                work.rows[row.patient_id].append(row)
        return partial(self._commit, work)

    def _commit(self, work: _Work, patients: Patients, now: datetime) -> Results:
        """Store the forecasts, and on the newest night judge the flags. Return counts by team."""
        # `patients` lacks anyone who was erased while the chunk was computed.
        store_rows([row for pk in patients for row in work.rows[pk]])
        results = list(work.scores)
        if self._run.is_newest():
            failed = judge(patients, work.trends, as_of=self._run.as_of, now=now)
            results.append(count_failures(failed, patients))
            prune_rows(patients, self._run)
        by_team = defaultdict(list)
        for pk, patient in patients.items():
            by_team[str(patient.team_id)].append(work.rows[pk])
        total: Results = add_up({team: _count(own) for team, own in by_team.items()}, *results)
        return total


def _count(by_patient: list[list[ForecastRow]]) -> Results:
    """Count the patients and their forecasts, for the run's summary."""
    # A cause says why a row has no forecast. It is "" in a row that has one.
    causes = Counter(row.cause for rows in by_patient for row in rows)
    return {
        "patients": len(by_patient),
        "patients_forecast": sum(not all(row.cause for row in rows) for rows in by_patient),
        "forecasts": causes.pop("", 0),
        "without_forecast": dict(causes),
        "failures": causes[Cause.FAILED],
    }
