"""This module runs daily methods on many histories.

The nightly run, the back-test and the Python API all call `forecast_daily`. A history with too few
or too old readings, or on which a method fails, gets a `NoForecast` that says why.
"""

import logging
import math
from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np

from forecasting.methods.daily.batch import Batch, Context
from forecasting.methods.daily.catalogue import Method
from forecasting.methods.daily.history import History
from forecasting.methods.daily.results import Cause, NoForecast, Outcome, unmet_need
from forecasting.methods.daily.settings import DailySettings

logger = logging.getLogger(__name__)


def forecast_daily(
    histories: Sequence[History], methods: Mapping[str, Method], context: Context
) -> dict[str, list[Outcome]]:
    """Answer for every history and method, in order, from the days up to `context.as_of`."""
    refusals = [why_not(history, context.as_of, context.settings) for history in histories]
    eligible = [
        history for history, refusal in zip(histories, refusals, strict=True) if not refusal
    ]
    batch = Batch(eligible, context)
    outcomes = {}
    for name, method in methods.items():
        answers = iter(_isolating_failures(method, batch) if eligible else [])
        outcomes[name] = [refusal or next(answers) for refusal in refusals]
    return outcomes


def why_not(history: History, as_of: date, settings: DailySettings) -> NoForecast | None:
    """Return the reason why no method may forecast this history, if there is one."""
    last = history.last_measured(as_of)
    if not last:
        return NoForecast(Cause.TOO_LITTLE_DATA, "Nothing has been measured yet.")
    recent = history.recent(as_of, settings.template_days)
    return unmet_need(
        "a forecast",
        last_age=(as_of - last).days,
        fresh_days=settings.fresh_days,
        measured=int(np.count_nonzero(np.isfinite(recent))),
        min_days=settings.min_days_for_level,
        of_days=settings.template_days,
    )


def _isolating_failures(method: Method, batch: Batch) -> list[Outcome]:
    """Run a method. If it raises, halve the batch until the failure is one history's alone."""
    try:
        return [_finite(outcome) for outcome in method(batch)]
    except Exception as error:
        histories = batch.histories
        if len(histories) == 1:
            logger.exception("A daily method failed on patient row %d", histories[0].owner)
            return [NoForecast(Cause.FAILED, f"The method failed ({type(error).__name__}).")]
    middle = len(histories) // 2
    return [
        outcome
        for half in (histories[:middle], histories[middle:])
        for outcome in _isolating_failures(method, Batch(half, batch.context))
    ]


def _finite(outcome: Outcome) -> Outcome:
    """Return the outcome, or a failure in its place if it holds a NaN or an infinity."""
    if isinstance(outcome, NoForecast):
        return outcome
    numbers = [*outcome.values.tolist(), outcome.mean_sd or 0.0]
    if all(map(math.isfinite, numbers)):
        return outcome
    return NoForecast(Cause.FAILED, "The method gave no finite number.")
