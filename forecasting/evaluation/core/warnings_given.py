"""This module scores heat warnings as a clinic meets them.

It counts whether they came in time, whether they were needless, and how many there were.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from forecasting.evaluation.core.cells import cell
from forecasting.evaluation.core.held_out import HeldOut
from forecasting.evaluation.findings import Table
from forecasting.methods.core_temperature.episodes import Level, find_episodes
from forecasting.methods.core_temperature.rules import Evidence, Rule, decide

# Few people reach 39 °C, so every recording is tried against lower limits too.
LIMITS_C = (38.25, 38.5, 38.75, 39.0)
# A warning is in time if it comes this long before the limit is reached. A recording is calm, and a
# warning of it false, if it stays this far below the limit.
EARLY_S, CALM_C = 600.0, 0.3


def outcomes(people: Sequence[HeldOut], method: str, rule: Rule, minutes: int) -> pd.DataFrame:
    """Return a row for each recording and limit, with NaN where a question does not arise.

    `early` says whether a crossing was warned of in time, `false` whether a calm recording was
    warned, and `episodes` how many warnings a warned recording had.
    """
    rows = [row for person in people for row in _outcomes_of(person, method, rule, minutes)]
    return pd.DataFrame(rows, columns=["early", "false", "episodes"], dtype=float)


def warnings_table(people: Sequence[HeldOut], method: str, minutes: int) -> Table:
    """Return the outcomes of every rule on one method."""
    rows = []
    for rule in Rule:
        found = outcomes(people, method, rule, minutes)
        (crossings, calm, _), (early, false, episodes) = found.count(), found.mean()
        shares = str(crossings), cell(early, ".0%"), str(calm), cell(false, ".0%")
        rows.append([rule.value, *shares, cell(episodes, ".2f")])
    return Table(
        f"Warnings on {method}",
        ["Rule", "Reach the limit", "Warned early", "Stay calm", "Warned falsely", "Episodes"],
        rows,
        f"Each recording against limits of {', '.join(map(str, LIMITS_C))} °C. Early is "
        f"{EARLY_S / 60:.0f} minutes or more before the limit is reached, and calm is {CALM_C} °C "
        "or more below it throughout. Episodes are for each recording that is warned.",
    )


def _outcomes_of(
    person: HeldOut, method: str, rule: Rule, minutes: int
) -> Iterator[tuple[bool | None, bool | None, int | None]]:
    for trace, band in zip(person.traces, person.bands(method, minutes), strict=True):
        evidence, peak_c = Evidence.of(trace, band), trace.values_c.max()
        for limit_c in LIMITS_C:
            on = decide(rule, evidence, limit_c, person.sprts[method])
            points = trace.seconds, trace.values_c, trace, band
            alerts = find_episodes(*points, foreseen=on, level=Level.WARNING, limit_c=limit_c)
            notices = [
                alert.reached_seconds - alert.start_seconds
                for alert in alerts
                if alert.reached_seconds is not None
            ]
            is_calm = np.round(limit_c - peak_c, 4) >= CALM_C
            early = notices[0] >= EARLY_S if notices else None
            false = bool(alerts) if is_calm else None
            yield early, false, len(alerts) or None
