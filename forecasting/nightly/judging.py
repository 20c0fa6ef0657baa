"""Handing a night's series and forecasts to the flag rules. Callers hold the patients' lock."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date, datetime

import numpy as np

from forecasting.histories import read_history
from forecasting.methods.daily.history import History
from forecasting.methods.daily.results import Cause
from forecasting.models import Forecast, Run
from patients.care import end_pauses
from patients.flags.daily_check import flag_trends
from patients.limits import Limits
from patients.models import DailySeries, Patient
from patients.rules.situation import Outlook, Trend
from patients.rules.thresholds import chance_above


def trend_of(history: History, as_of: date, outlook: Outlook | None, *, failed: bool) -> Trend:
    return Trend(history.recent(as_of, Trend.DAYS), history.last_measured(as_of), outlook, failed)


def chances(limits: Limits, measure: str, mean: float, sd: float) -> dict[str, float | None]:
    """Return a forecast's `chance_high` and `chance_low`; None where there is no such limit."""
    found: dict[str, float | None] = dict.fromkeys(("chance_high", "chance_low"))
    for side, limit in limits.of_mean(measure).items():
        above = chance_above(limit, mean, sd)
        found[f"chance_{side}"] = round(above if side == "high" else 1 - above, 3)
    return found


def judge(
    patients: Mapping[int, Patient],
    trends: Mapping[int, Mapping[str, Trend]],
    *,
    as_of: date,
    now: datetime,
) -> None:
    end_pauses(patients, as_of=as_of, now=now)
    flag_trends(patients, trends, as_of=as_of, now=now)


def judge_again(patients: Mapping[int, Patient], run: Run, *, now: datetime) -> None:
    """Judge the forecasts that the run stored by the patients' limits as they now are."""
    stored = list(
        run.forecasts.filter(patient__in=patients).defer("similar", "parts", "explanation")
    )
    blends = {(each.patient_id, each.measure): each for each in stored if each.method == "blend"}
    for each in stored:
        if each.mean and each.mean_sd:
            vars(each).update(
                chances(patients[each.patient_id].limits, each.measure, each.mean, each.mean_sd)
            )
    Forecast.objects.bulk_update(
        [each for each in stored if each.mean_sd], ["chance_high", "chance_low"], 200
    )

    trends: dict[int, dict[str, Trend]] = defaultdict(dict)
    for series in DailySeries.objects.filter(patient__in=patients):
        history, blend = read_history(series), blends.get((series.patient_id, series.measure))
        outlook = None
        if blend and blend.mean and blend.mean_sd:
            outlook = Outlook(run.settings["horizon_days"], blend.mean, blend.mean_sd)
        # With no forecast stored, as while the night is still running, none can be judged.
        failed = history is None or blend is None or blend.cause == Cause.FAILED
        history = history or History(series.patient_id, run.as_of, np.empty(0))
        trends[series.patient_id][series.measure] = trend_of(
            history, run.as_of, outlook, failed=failed
        )
    judge(patients, trends, as_of=run.as_of, now=now)
