"""Replay the product's own flag rules over stored histories, and count what each would raise.

One table is for the rules on daily means, and one for the rules on sittings (readings taken one
after another). An outlook is a forecast's mean and standard deviation, as the rules take it.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from forecasting.evaluation.daily.accuracy import mean_of_known
from forecasting.evaluation.daily.replay import Replay
from forecasting.evaluation.findings import Table, shown
from forecasting.methods.daily.calibration import MIN_DAYS_FOR_A_MEAN
from forecasting.methods.daily.history import History
from forecasting.methods.daily.settings import DailySettings
from patients.limits import Limits
from patients.measures import PRESSURES
from patients.rules import DAILY_RULES, SITTING_RULES, judge_days
from patients.rules.evidence import EvidenceReading, moment_of
from patients.rules.rule import Clear, Finding
from patients.rules.sitting_findings import judge_sittings
from patients.rules.sitting_situation import PatientContext, sittings_of
from patients.rules.situation import Outlook, Situation, Trend
from patients.rules.thresholds import MONTH_DAYS

_HORIZON_DAYS = DailySettings().horizon_days
_Outlooks = Mapping[tuple[str, int, int], Outlook]


def rules_table(
    histories: Mapping[str, Sequence[History]],
    replays: Sequence[Replay],
    limits: Mapping[int, Limits],
    *,
    step_days: int,
    readings: Mapping[int, Sequence[EvidenceReading]] = {},
) -> Table:
    """Count the flags of the rules on daily means, with nobody reviewing them.

    `histories` is by measure, and each of `replays` holds `blend`. `readings` are each patient's
    single readings, oldest first, for the rules that look at those too.
    """
    by_owner: dict[int, dict[str, History]] = {}
    for measure, each in histories.items():
        for history in each:
            if len(history.means):
                by_owner.setdefault(history.owner, {})[measure] = history
    outlooks, a_night = _outlooks(replays), int(np.concatenate([r.nights for r in replays])[0])
    nights = pd.DataFrame(
        night
        for owner, own in by_owner.items()
        for night in _live_through(
            own, readings.get(owner, ()), outlooks, limits[owner], a_night, step_days
        )
    )
    kinds = [
        kind
        for kind, rule in DAILY_RULES.items()
        # Silence is judged on the pressures, and would never end without them.
        if set(rule.measures or PRESSURES) & set(histories)
        and (rule.measures or nights[kind].any())
    ]
    is_on = nights[kinds]
    was_on = is_on.groupby(nights["owner"]).shift(fill_value=False)
    raised = (is_on & ~was_on).sum()
    weeks = len(nights) * step_days / 7
    rows = []
    for kind, when in [*is_on.items(), ("no flag", ~is_on.any(axis="columns"))]:
        rate = shown(100 * raised.get(kind, np.nan) / weeks, ".1f")
        high_next = shown(nights["high_next"][when].mean(), ".0%")
        rows.append([kind, str(raised.get(kind, "–")), rate, f"{when.mean():.0%}", high_next])
    return Table(
        f"The rules on daily means ({weeks:,.0f} patient-weeks)",
        ["Rule", "Flags", "Per 100 patient-weeks", "Nights on", "Followed by a high mean"],
        rows,
        "The night's own rules, from each patient's first reading to their last, on the daily "
        "means of the measures replayed. Nobody reviews a flag, so none is raised again after one.",
    )


def sittings_table(
    readings: Mapping[int, Sequence[EvidenceReading]], patients: Mapping[int, PatientContext]
) -> Table:
    """Count the days on which each rule on sittings had a concern. Both are by patient."""
    days: Counter[str] = Counter()
    weeks = 0.0
    for owner, own in readings.items():
        judged = judge_sittings(SITTING_RULES.values(), sittings_of(own), patients[owner], {})
        concerned = {(kind, each.sitting.start.date()) for each in judged for kind in each.concerns}
        days.update(kind for kind, _ in concerned)
        weeks += ((moment_of(own[-1]) - moment_of(own[0])).days + 1) / 7
    rows = [[kind, str(days[kind]), f"{100 * days[kind] / weeks:.1f}"] for kind in SITTING_RULES]
    return Table(
        f"The rules on sittings ({weeks:,.0f} patient-weeks)",
        ["Rule", "Days with a concern", "Per 100 patient-weeks"],
        rows,
        "Nobody reviews a flag here, so a reviewed high mean does not quiet `confirmed_high`.",
    )


def _outlooks(replays: Sequence[Replay]) -> _Outlooks:
    """Return `blend`'s forecasts by measure, patient and night."""
    return {
        (replay.measure, int(replay.owners[origin]), int(replay.nights[origin])): Outlook(
            _HORIZON_DAYS, float(blend.values[origin].mean()), float(blend.mean_sd[origin])
        )
        for replay in replays
        for blend in [replay.answers["blend"]]
        for origin in np.flatnonzero(blend.answered)
    }


def _live_through(
    own: Mapping[str, History],
    readings: Sequence[EvidenceReading],
    outlooks: _Outlooks,
    limits: Limits,
    a_night: int,
    step_days: int,
) -> Iterator[dict[str, Any]]:
    """Yield, for each of a patient's nights, which flags were live and if a high mean followed.

    `a_night` is the ordinal of any night that was replayed. The patient's nights are kept in step
    with it, so that they fall on those that have forecasts.
    """
    owner = next(iter(own.values())).owner
    first = min(each.first_day for each in own.values())
    end = max(each.first_day.toordinal() + len(each.means) for each in own.values())
    live: dict[str, Any] = {}
    reading_days = [moment_of(each).toordinal() for each in readings]
    for night in range(
        first.toordinal() + (a_night - first.toordinal()) % step_days, end, step_days
    ):
        as_of = date.fromordinal(night)
        trends = {
            name: Trend(
                each.recent(as_of, Trend.DAYS),
                each.last_measured(as_of),
                outlooks.get((name, owner, night)),
            )
            for name, each in own.items()
        }
        start, stop = (bisect_right(reading_days, day) for day in (night - MONTH_DAYS, night))
        situation = Situation(
            trends, limits, as_of, live, live, first, readings=readings[start:stop]
        )
        for kind, verdict in judge_days(situation).items():
            if isinstance(verdict, Finding):
                live[kind] = verdict.evidence
            elif isinstance(verdict, Clear):
                live.pop(kind, None)
        stood = {kind: kind in live for kind in DAILY_RULES}
        yield {"owner": owner, "high_next": _high_next(own, limits, as_of), **stood}


def _high_next(own: Mapping[str, History], limits: Limits, as_of: date) -> float:
    """Return 1 if either pressure's next days averaged its limit, or NaN if few were measured."""
    end = as_of + timedelta(_HORIZON_DAYS)
    coming = {name: own[name].recent(end, _HORIZON_DAYS) for name in limits.high if name in own}
    highs = [
        float(mean_of_known(days) >= limits.high[name])
        for name, days in coming.items()
        if np.isfinite(days).sum() >= MIN_DAYS_FOR_A_MEAN
    ]
    return max(highs, default=np.nan)
