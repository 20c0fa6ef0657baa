"""The night's own rules on daily means, run over a replay: how often each would have spoken."""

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
from patients.rules import DAILY_RULES, judge_days
from patients.rules.rule import Clear, Finding
from patients.rules.situation import Outlook, Situation, Trend

_HORIZON_DAYS = DailySettings().horizon_days
_Outlooks = Mapping[tuple[str, int, int], Outlook]


def rules_table(
    histories: Mapping[str, Sequence[History]],
    replays: Sequence[Replay],
    limits: Mapping[int, Limits],
    *,
    step_days: int,
) -> Table:
    """`histories` is by measure, and each of `replays` holds `blend`. Nobody reviews a flag."""
    by_owner: dict[int, dict[str, History]] = {}
    for measure, each in histories.items():
        for history in each:
            if len(history.means):
                by_owner.setdefault(history.owner, {})[measure] = history
    outlooks, a_night = _outlooks(replays), int(np.concatenate([r.nights for r in replays])[0])
    nights = pd.DataFrame(
        night
        for owner, own in by_owner.items()
        for night in _live_through(own, outlooks, limits[owner], a_night, step_days)
    )
    kinds = [
        kind
        for kind, rule in DAILY_RULES.items()
        # Silence is judged on the pressures, and would never end without them.
        if set(rule.measures or PRESSURES) & set(histories)
        and (rule.measures or nights[kind].any())
    ]
    on = nights[kinds]
    raised = (on & ~on.groupby(nights["owner"]).shift(fill_value=False)).sum()
    weeks = len(nights) * step_days / 7
    rows = [
        [
            *(
                kind,
                str(raised.get(kind, "–")),
                shown(100 * raised.get(kind, np.nan) / weeks, ".1f"),
            ),
            *(f"{when.mean():.0%}", shown(nights["high_next"][when].mean(), ".0%")),
        ]
        for kind, when in [*on.items(), ("no flag", ~on.any(axis="columns"))]
    ]
    return Table(
        f"The rules on daily means ({weeks:,.0f} patient-weeks)",
        ["Rule", "Flags", "Per 100 patient-weeks", "Nights on", "Followed by a high mean"],
        rows,
        "The night's own rules, from each patient's first reading to their last, on the daily "
        "means of the measures replayed. Nobody reviews a flag, so none is raised again after one.",
    )


def _outlooks(replays: Sequence[Replay]) -> _Outlooks:
    return {
        (replay.measure, int(replay.owners[origin]), int(replay.nights[origin])): Outlook(
            _HORIZON_DAYS, float(blend.values[origin].mean()), float(blend.mean_sd[origin])
        )
        for replay in replays
        for blend in [replay.answers["blend"]]
        for origin in np.flatnonzero(blend.answered)
    }


def _live_through(
    own: Mapping[str, History], outlooks: _Outlooks, limits: Limits, a_night: int, step_days: int
) -> Iterator[dict[str, Any]]:
    """For each of one patient's nights: which flags stood, and whether a high mean followed."""
    owner = next(iter(own.values())).owner
    first = min(each.first_day for each in own.values())
    end = max(each.first_day.toordinal() + len(each.means) for each in own.values())
    live: dict[str, Any] = {}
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
        for kind, verdict in judge_days(
            Situation(trends, limits, as_of, live, live, first)
        ).items():
            if isinstance(verdict, Finding):
                live[kind] = verdict.evidence
            elif isinstance(verdict, Clear):
                live.pop(kind, None)
        stood = {kind: kind in live for kind in DAILY_RULES}
        yield {"owner": owner, "high_next": _high_next(own, limits, as_of), **stood}


def _high_next(own: Mapping[str, History], limits: Limits, as_of: date) -> float:
    """1 if either pressure's next days averaged its limit or more; NaN if too few were measured."""
    end = as_of + timedelta(_HORIZON_DAYS)
    coming = {name: own[name].recent(end, _HORIZON_DAYS) for name in limits.high if name in own}
    highs = [
        float(mean_of_known(days) >= limits.high[name])
        for name, days in coming.items()
        if np.isfinite(days).sum() >= MIN_DAYS_FOR_A_MEAN
    ]
    return max(highs, default=np.nan)
