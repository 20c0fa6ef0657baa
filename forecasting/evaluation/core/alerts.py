"""This module tabulates the heat alert rules by the measures of Laxminarayan et al. (2015).

An event is a period in which somebody really was above the threshold. The measures are sensitivity,
specificity, effective horizon (the minutes of notice of an event) and switches (the times that an
alert went on or off without cause), each averaged over people. SPRT, the sequential probability
ratio test, is the one rule that has to be fitted.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import nan

import pandas as pd

from forecasting.evaluation.core.cells import cell, mean_of_known
from forecasting.evaluation.core.held_out import HeldOut
from forecasting.evaluation.findings import Table
from forecasting.methods.core_temperature.measures import measure
from forecasting.methods.core_temperature.replay import Replay
from forecasting.methods.core_temperature.rules import Rule, decide
from forecasting.methods.core_temperature.sprt_fit import fit_sprt

THRESHOLDS_C = tuple(tenths / 10 for tenths in range(380, 396))
HEADLINE_THRESHOLDS_C = (38.5, 39.0)
# The paper's Table I is for this horizon, at 39 °C.
PAPER_MINUTES = 20
# Its Table II has these horizons.
PAPER_HORIZONS_MINUTES = (15, 20, 30)
# Table I: sensitivity, specificity, effective horizon in minutes, and switches.
PAPER = {
    Rule.MODEL: ("74.0%", "99.3%", "8", "2"),
    Rule.MODEL_INTERVAL: ("97.6%", "94.1%", "29", "8"),
    Rule.MEDIAN: ("93.6%", "95.1%", "19", "2"),
    Rule.SPRT: ("88.3%", "96.3%", "18", "2"),
}
RULE_COLUMNS = (
    "Threshold °C",
    "Rule",
    "Events",
    "Sensitivity",
    "Specificity",
    "Horizon min",
    "Switches",
)


@dataclass(frozen=True)
class RuleScore:
    """A RuleScore holds the measures of one rule on one method at one threshold.

    Sensitivity and horizon are means over the people with an event, and NaN if nobody had one.
    """

    method: str
    threshold_c: float
    rule: Rule
    events: int
    sensitivity: float
    specificity: float
    horizon_minutes: float
    switches: float

    def cells(self) -> list[str]:
        """Return the score as a row of `RULE_COLUMNS`."""
        return [
            f"{self.threshold_c:.1f}",
            self.rule.value,
            str(self.events),
            cell(self.sensitivity, ".1%"),
            cell(self.specificity, ".1%"),
            cell(self.horizon_minutes, ".0f"),
            cell(self.switches, ".1f"),
        ]


def score_rules(
    people: Sequence[HeldOut],
    method: str,
    minutes: int,
    thresholds_c: Sequence[float] = THRESHOLDS_C,
) -> list[RuleScore]:
    """Score every rule at every threshold, on one method's forecasts `minutes` ahead."""
    rows = [row for person in people for row in _measures_of(person, method, minutes, thresholds_c)]
    by_rule = pd.DataFrame(rows, columns=RULE_COLUMNS).groupby(list(RULE_COLUMNS[:2]), sort=False)
    totals = by_rule.mean().assign(Events=by_rule["Events"].sum())
    return [
        RuleScore(method, threshold_c, Rule(rule), *figures)
        for (threshold_c, rule), *figures in totals.itertuples()
    ]


def _measures_of(
    person: HeldOut, method: str, minutes: int, thresholds_c: Sequence[float]
) -> Iterator[tuple[object, ...]]:
    """Yield one person's row of `RULE_COLUMNS` for each threshold and rule. NaN is unknown."""
    replay = Replay.of(person.traces, person.bands(method, minutes), minutes)
    for threshold_c in thresholds_c:
        events = replay.events(threshold_c)
        for rule in Rule:
            alerts = decide(rule, replay.evidence, threshold_c, person.sprts[method])
            own = measure(events, alerts, minutes)
            shares, horizons = (own.sensitivity, own.specificity), own.horizons_minutes
            switches = own.switches if events.scored.any() else nan
            yield threshold_c, rule, len(horizons), *shares, mean_of_known(horizons), switches


def headline_table(scores: Sequence[RuleScore], minutes: int) -> Table:
    """Return the scores at the headline thresholds, beside the paper's own."""
    rows = [[s.method, *s.cells()] for s in scores if s.threshold_c in HEADLINE_THRESHOLDS_C]
    note = "Means over people; switches are per person."
    if minutes == PAPER_MINUTES:
        rows += [["paper", "39.0", rule.value, "8", *cells] for rule, cells in PAPER.items()]
        note += (
            " The paper's rows are Table I of Laxminarayan et al. (2015). Its data differ: "
            "soldiers recorded for 8 to 14 hours, mostly far below the threshold."
        )
    return Table("Alert rules beside the paper's", ["Method", *RULE_COLUMNS], rows, note)


def rules_by_horizon_table(people: Sequence[HeldOut], method: str) -> Table:
    """Return the scores at each of the paper's horizons, with the SPRT fitted anew for each."""
    # People who were left out together share their models, so each fold is fitted once.
    folds = {id(person.forecasters): person for person in people}
    rows = []
    for minutes in PAPER_HORIZONS_MINUTES:
        sprts = {
            fold: {method: fit_sprt(person.fitted_on, person.forecasters, method, minutes)}
            for fold, person in folds.items()
        }
        refitted = [replace(person, sprts=sprts[id(person.forecasters)]) for person in people]
        scores = score_rules(refitted, method, minutes, HEADLINE_THRESHOLDS_C)
        rows += [[str(minutes), *score.cells()] for score in scores]
    return Table(f"Alert rules on {method} by horizon", ["Minutes ahead", *RULE_COLUMNS], rows)


def thresholds_table(scores: Sequence[RuleScore], method: str) -> Table:
    """Return one method's scores at every threshold."""
    rows = [score.cells() for score in scores if score.method == method]
    return Table(f"Alert rules on {method} at every threshold", RULE_COLUMNS, rows)
