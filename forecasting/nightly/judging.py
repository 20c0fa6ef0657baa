"""Hand a night's series and forecasts to the flag rules. Callers hold the patients' lock.

To judge a patient is to apply the daily rules to them, which raise and resolve flags. The rules
see each measure as a `Trend`: its recent daily means, and the forecast of the method `blend`.
"""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date, datetime

import numpy as np

from forecasting.methods.daily.history import History
from forecasting.methods.daily.results import Cause, Outcome
from forecasting.models import Forecast, Run
from forecasting.storage.histories import histories_of
from patients.care.saving import end_pauses, end_postpartum
from patients.flags.daily_check import flag_trends
from patients.flags.failures import FailedRules
from patients.limits import Limits
from patients.models import Patient
from patients.rules.situation import Outlook, Trend
from patients.rules.thresholds import chance_above


def trend_of(history: History | None, run: Run, blend: Outcome | Forecast | None) -> Trend:
    """Return one measure as the rules see it.

    `history` is None if the series is damaged. `blend` is a forecast that was just made or a stored
    one, or None if the night has stored none.
    """
    mean, sd = getattr(blend, "mean", None), getattr(blend, "mean_sd", None)
    outlook = Outlook(run.settings["horizon_days"], mean, sd) if mean and sd else None
    if history is None:
        return Trend(np.full(Trend.DAYS, np.nan), None, outlook, failed=True)
    failed = blend is None or getattr(blend, "cause", None) == Cause.FAILED
    days, last = history.recent(run.as_of, Trend.DAYS), history.last_measured(run.as_of)
    return Trend(days, last, outlook, failed)


def chances(limits: Limits, measure: str, mean: float, sd: float) -> dict[str, float | None]:
    """Return the chances that the coming days' mean is above the high limit and below the low.

    `mean` and `sd` are the forecast of that mean. A chance is None where there is no such limit.
    """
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
) -> FailedRules:
    """End the pauses and postpartum limits that are over, and then apply the daily rules."""
    end_pauses(patients, as_of=as_of, now=now)
    end_postpartum(patients, as_of=as_of, now=now)
    return flag_trends(patients, trends, as_of=as_of, now=now)


def judge_again(patients: Mapping[int, Patient], run: Run, *, now: datetime) -> None:
    """Update a run's stored chances for the patients' present limits, and apply the rules again."""
    stored = list(
        run.forecasts.filter(patient__in=patients).defer(
            "similar", "precedents", "parts", "explanation", "columns"
        )
    )
    blends = {(each.patient_id, each.measure): each for each in stored if each.method == "blend"}
    for each in stored:
        if each.mean and each.mean_sd:
            vars(each).update(
                chances(patients[each.patient_id].limits, each.measure, each.mean, each.mean_sd)
            )
    Forecast.objects.bulk_update(
        [each for each in stored if each.mean_sd], ["chance_high", "chance_low"], batch_size=200
    )

    trends: dict[int, dict[str, Trend]] = defaultdict(dict)
    for measure, histories in histories_of(patients).items():
        for pk, history in histories.items():
            trends[pk][measure] = trend_of(history, run, blends.get((pk, measure)))
    judge(patients, trends, as_of=run.as_of, now=now)
