"""Score old forecasts against what was then measured, and learn from the scores.

A blend is a forecast of the method `blend`. It is scored once its last forecast day has passed.
The scores are summed in a `Tally`, which is stored on the run that scored them. From recent nights'
tallies comes the calibration: the weights within the blend, and the widths of its intervals.
"""

from collections.abc import Collection, Mapping
from dataclasses import asdict
from datetime import date, timedelta
from typing import Any

import numpy as np
from django.db.models import BinaryField, ExpressionWrapper, F, QuerySet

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
from patients.db.prepared import prepared
from similarity.arrays import Mask


def learn_calibration(as_of: date) -> dict[str, dict[str, Any]]:
    """Return each measure's calibration. Only earlier nights count, even when a night is rerun."""
    earlier = Run.objects.filter(as_of__lt=as_of, as_of__gte=as_of - timedelta(MEMORY_NIGHTS))
    nights = list(earlier.order_by("as_of").values_list("as_of", "tallies"))
    learnt = {}
    for measure in MEASURES:
        own = ((night, Tally.from_json(each[measure])) for night, each in nights if measure in each)
        learnt[measure] = asdict(Calibration.learn(remembered(own, as_of)))
    return learnt


def due_runs(run: Run) -> dict[int, date]:
    """Return the last forecast day of each earlier run that `run` must score, by that run's key.

    Those are the runs whose last day has passed since the night before `run`.
    """
    horizon = timedelta(run.settings["horizon_days"])
    earlier = Run.objects.filter(as_of__lt=run.as_of).order_by("as_of")
    previous = earlier.values_list("as_of", flat=True).last() or run.as_of
    due = earlier.filter(as_of__gt=previous - horizon, as_of__lte=run.as_of - horizon)
    return {pk: as_of + horizon for pk, as_of in due.values_list("pk", "as_of")}


def score_due(
    due: Mapping[int, date], patients: Patients, measure: str, histories: Mapping[int, History]
) -> Results:
    """Compare the due runs' blends with what was measured, and return a tally for each team.

    `due` comes from `due_runs`. `histories` has this measure's daily means, by patient key.
    """
    rows = _packed_blends(due, histories, measure) if due else []
    if not rows:
        return {}
    # A row is (run, patient, columns, parts). Each array below has one row for each blend.
    columns, parts = (unpack_arrays([bytes(row[place]) for row in rows]) for place in (2, 3))
    days = columns["value"].shape[1]
    truth = np.array([histories[patient].recent(due[run], days) for run, patient, *_ in rows])
    teams = np.array([patients[patient].team_id for _, patient, *_ in rows])

    def tally(in_team: Mask) -> Tally:
        team_parts = Parts(**{name: array[in_team] for name, array in parts.items()})
        team_columns = {name: array[in_team] for name, array in columns.items()}
        return score_arrays(team_columns, team_parts, truth[in_team])

    return {
        str(team): {"tallies": {measure: tally(teams == team).to_json()}}
        for team in dict.fromkeys(teams.tolist())
    }


@prepared
def _packed_blends(
    runs: Collection[int], patients: Collection[int], measure: str
) -> QuerySet[Forecast, Any]:
    """Return each blend's run and patient, and its columns and parts as they are stored."""
    blends = Forecast.objects.filter(
        run__in=runs, patient__in=patients, measure=measure, method="blend", cause=""
    ).order_by("run__as_of", "patient")
    as_stored = (ExpressionWrapper(F(name), BinaryField()) for name in ("columns", "parts"))
    return blends.values_list("run", "patient", *as_stored)
