"""Scoring the blends that have come due, and what later nights learn from them."""

from collections.abc import Mapping
from dataclasses import asdict
from datetime import date, timedelta
from typing import Any

import numpy as np
from django.db.models import BinaryField, ExpressionWrapper, F

from forecasting.methods.daily.calibration import (
    MEMORY_NIGHTS,
    Calibration,
    Parts,
    Tally,
    remembered,
    score_arrays,
)
from forecasting.methods.daily.history import History
from forecasting.methods.daily.measures import MEASURES
from forecasting.models import Forecast, Run
from forecasting.nightly.jobs.protocol import Patients, Results
from forecasting.storage.compact import unpack_arrays
from similarity.arrays import Mask


def learn_calibration(as_of: date) -> dict[str, dict[str, Any]]:
    """From earlier nights alone, so that a night repeated later still cannot see its future."""
    earlier = Run.objects.filter(as_of__lt=as_of, as_of__gte=as_of - timedelta(MEMORY_NIGHTS))
    nights = list(earlier.order_by("as_of").values_list("as_of", "tallies"))
    learnt = {}
    for measure in MEASURES:
        own = ((night, Tally.from_json(each[measure])) for night, each in nights if measure in each)
        learnt[measure] = asdict(Calibration.learn(remembered(own, as_of)))
    return learnt


def due_runs(run: Run) -> dict[int, date]:
    """By run, the last day forecast, where that day has passed since the night before `run`."""
    horizon = timedelta(run.settings["horizon_days"])
    earlier = Run.objects.filter(as_of__lt=run.as_of).order_by("as_of")
    previous = earlier.values_list("as_of", flat=True).last() or run.as_of
    due = earlier.filter(as_of__gt=previous - horizon, as_of__lte=run.as_of - horizon)
    return {pk: as_of + horizon for pk, as_of in due.values_list("pk", "as_of")}


def score_due(
    due: Mapping[int, date], patients: Patients, measure: str, histories: Mapping[int, History]
) -> Results:
    blends = Forecast.objects.filter(
        run__in=due, patient__in=histories, measure=measure, method="blend", cause=""
    ).order_by("run__as_of", "patient")
    as_stored = (ExpressionWrapper(F(name), BinaryField()) for name in ("columns", "parts"))
    if not (rows := list(blends.values_list("run", "patient", *as_stored))):
        return {}
    columns, parts = (unpack_arrays([bytes(row[place]) for row in rows]) for place in (2, 3))
    days = columns["value"].shape[1]
    truth = np.array([histories[patient].recent(due[run], days) for run, patient, *_ in rows])
    teams = np.array([patients[patient].team_id for _, patient, *_ in rows])

    def tally(own: Mask) -> Tally:
        theirs = Parts(**{name: array[own] for name, array in parts.items()})
        return score_arrays({name: each[own] for name, each in columns.items()}, theirs, truth[own])

    return {
        str(team): {"tallies": {measure: tally(teams == team).to_json()}}
        for team in dict.fromkeys(teams.tolist())
    }
