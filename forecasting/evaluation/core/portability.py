"""This module tests both papers' claim that a model fitted on one person serves for everybody.

The papers are Gribok et al. (2010) and Laxminarayan et al. (2015). Each person is forecast by
models fitted on their own recordings, on all but their last, on each other person alone, and on
everybody else. A donor is a person with enough data to fit a model on alone.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from forecasting.evaluation.core.accuracy import errors_of
from forecasting.evaluation.core.alerts import HEADLINE_THRESHOLDS_C, RULE_COLUMNS, score_rules
from forecasting.evaluation.core.cells import cell, root_mean_square
from forecasting.evaluation.core.held_out import HeldOut
from forecasting.evaluation.findings import Table
from forecasting.methods.core_temperature.sprt_fit import fit_sprt
from forecasting.methods.core_temperature.trace import Trace
from forecasting.methods.core_temperature.training import (
    TooLittleTrainingDataError,
    fit_forecasters,
)

# Every pair is tried, so the work grows with the square of this.
MOST_PEOPLE = 10
_OWN, _OTHER_DAY, _ONE, _ALL = "Own fit", "Own other days", "One other's", "All others'"


def portability_tables(
    people: Sequence[HeldOut], methods: Sequence[str], rules_on: str, minutes: int
) -> list[Table]:
    """Return a table of each method's errors, and one of the alert rules on the method `rules_on`.

    Return none unless two people have enough data to be fitted on alone.
    """
    # Each donor is a person twice: with everybody else's models, and with their own.
    donors: list[tuple[HeldOut, HeldOut]] = []
    for person in people:
        if len(donors) == MOST_PEOPLE:
            break
        own = _fitted_on(person, person.traces)
        if own:
            sprt = fit_sprt(own.traces, own.forecasters, rules_on, minutes)
            donors.append((person, replace(own, sprts={rules_on: sprt})))
    if len(donors) < 2:
        return []
    trials = [trial for person, own in donors for trial in _trials(person, own, donors)]
    scores = pd.DataFrame(
        [
            (method, trial.patient, model, root_mean_square(errors_of([trial], method, minutes)))
            for method in methods
            for model, trial in trials
        ],
        columns=["method", "patient", "model", "rmse"],
    )
    by_person = scores.groupby(["method", "patient", "model"])["rmse"].mean().unstack()
    by_person = by_person.reindex(columns=[_OWN, _OTHER_DAY, _ONE, _ALL])
    errors = Table(
        "RMSE in °C by whose recordings the model was fitted on",
        ["Method", *by_person.columns, "p"],
        [[method, *_cells(by_person.loc[method])] for method in methods],
        f"Means over {len(donors)} people with enough to fit on alone. “{_OWN}” is scored on what "
        f"it was fitted on, and “{_OTHER_DAY}” on one recording with a fit on the rest. p is of "
        f"Wilcoxon's test between “{_OWN}” and “{_ONE}”.",
    )
    crossed = [trial for model, trial in trials if model == _ONE]
    rules = Table(
        f"Alert rules on {rules_on}, fitted on one person and tried on each other",
        RULE_COLUMNS,
        [each.cells() for each in score_rules(crossed, rules_on, minutes, HEADLINE_THRESHOLDS_C)],
        "An event counts once for each model that was tried on it.",
    )
    return [errors, rules]


def _fitted_on(person: HeldOut, traces: Sequence[Trace]) -> HeldOut | None:
    """Return the person with models fitted on these traces, or None if they are too short."""
    order = person.forecasters.butterworth_ar.order
    with suppress(TooLittleTrainingDataError):
        return replace(person, forecasters=fit_forecasters(traces, butterworth_order=order))
    return None


def _trials(
    person: HeldOut, own: HeldOut, donors: Sequence[tuple[HeldOut, HeldOut]]
) -> Iterator[tuple[str, HeldOut]]:
    """Yield the column and the person's recordings for each model that is tried on them."""
    yield from ((_OWN, own), (_ALL, person))
    earlier = _fitted_on(person, person.traces[:-1])
    if earlier:
        yield _OTHER_DAY, replace(earlier, traces=person.traces[-1:])
    for _, other in donors:
        if other is not own:
            yield _ONE, replace(person, forecasters=other.forecasters, sprts=other.sprts)


def _cells(by_person: pd.DataFrame) -> list[str]:
    """Return one method's mean errors, and the p-value of own against another's fit."""
    differences = (by_person[_OWN] - by_person[_ONE]).dropna()
    p_value = stats.wilcoxon(differences).pvalue if np.count_nonzero(differences) > 1 else np.nan
    return [cell(figure, ".3f") for figure in (*by_person.mean(), p_value)]
