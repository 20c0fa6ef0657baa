"""This module compares tests of whether a reviewed high pressure has really got worse.

Each patient's nights are replayed in order. A flag is raised when the 7-day mean reaches the limit,
is reviewed at once, and returns for another review whenever the test under trial says so.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from forecasting.evaluation.daily.accuracy import has_outcome, mean_of_known, ratio
from forecasting.evaluation.daily.replay import Replay
from forecasting.evaluation.findings import Table, shown
from patients.rules.thresholds import WEEK_DAYS, is_sustained, week_mean
from similarity.arrays import Floats

# A flag was right to return if the next days average this far above the reviewed mean.
_REAL_RISE_MMHG = 5
# A rise this large ought to have brought the flag back.
_LARGE_RISE_MMHG = 10


@dataclass(frozen=True)
class _Night:
    owner: int
    limit: float
    week_mean: float
    forecast_mean: float
    forecast_sd: float
    next_mean: float
    """What the forecast days really averaged, or NaN if too few were measured."""


# Each test is given this night, and the night of the last review.
_TESTS: dict[str, Callable[[_Night, _Night], bool]] = {
    "7-day mean, over 5 higher": lambda now, then: now.week_mean - then.week_mean > 5,
    "7-day mean, 10 higher": lambda now, then: now.week_mean - then.week_mean >= 10,
    "Forecast, likely 5 over the reviewed mean": lambda now, then: (
        now.forecast_mean - then.week_mean >= _REAL_RISE_MMHG
    ),
    "Forecast, one SD over the reviewed forecast": lambda now, then: (
        now.forecast_mean - then.forecast_mean >= now.forecast_sd
    ),
}


def worsening_table(replay: Replay, limits: Mapping[int, float], *, step_days: int) -> Table:
    """Compare the tests on a replay of the systolic pressure that holds `blend`."""
    nights = _nights(replay, limits)
    weeks = len(nights) * step_days / WEEK_DAYS
    rows = []
    for name, test in _TESTS.items():
        returned, quiet = _rises(nights, test)
        scored = returned[~np.isnan(returned)]
        rows.append(
            [
                name,
                str(len(returned)),
                shown(float(ratio(100 * len(returned), weeks)), ".1f"),
                shown(float(ratio((scored >= _REAL_RISE_MMHG).sum(), len(scored))), ".0%"),
                str(int((quiet >= _LARGE_RISE_MMHG).sum())),
            ]
        )
    return Table(
        "When a reviewed high systolic pressure returns as worse",
        ["Test", "Returns", "Per 100 patient-weeks", "Borne out", "Large rises missed"],
        rows,
        f"A return is borne out if the next days averaged {_REAL_RISE_MMHG} mmHg over the reviewed "
        f"mean. A large rise is a night with no return after which they averaged "
        f"{_LARGE_RISE_MMHG} over it.",
    )


def _nights(replay: Replay, limits: Mapping[int, float]) -> list[_Night]:
    """Return the nights that have a forecast, by patient and then in order."""
    blend = replay.answers["blend"]
    next_means = np.where(has_outcome(replay), mean_of_known(replay.truth), np.nan)
    return [
        _Night(
            int(replay.owners[at]),
            limits[int(replay.owners[at])],
            week_mean(replay.past[at, -WEEK_DAYS:]) or np.nan,
            float(blend.values[at].mean()),
            float(blend.mean_sd[at]),
            float(next_means[at]),
        )
        for at in np.lexsort((replay.nights, replay.owners))
        if blend.answered[at]
    ]


def _rises(nights: list[_Night], test: Callable[[_Night, _Night], bool]) -> tuple[Floats, Floats]:
    """Return the rises after the nights on which the flag returned, and after its other nights.

    A rise is the mean of the next days less the 7-day mean at the last review.
    """
    returned, quiet = [], []
    reviewed: _Night | None = None
    for night in nights:
        if reviewed and reviewed.owner != night.owner:
            reviewed = None
        if np.isnan(night.week_mean):
            continue
        if not is_sustained(night.week_mean - night.limit, is_live=reviewed is not None):
            reviewed = None
        elif reviewed is None:
            reviewed = night
        elif test(night, reviewed):
            returned.append(night.next_mean - reviewed.week_mean)
            reviewed = night
        else:
            quiet.append(night.next_mean - reviewed.week_mean)
    return np.array(returned, dtype=float), np.array(quiet, dtype=float)
