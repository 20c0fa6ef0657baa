"""Score "the share of the precedents that passed the limit" as a forecast, beside its rivals.

Precedents are past stretches whose trend was like a patient's. A clinician may read "3 of 5 went on
to average above the limit" as a chance of 60%. This module measures how good such a chance is, by
the Brier score (its mean squared error). An origin is one patient on one night.
"""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.stats import norm

from forecasting.evaluation.daily.accuracy import has_outcome, mean_of_known
from forecasting.evaluation.daily.flags import month_mean_sd
from forecasting.evaluation.daily.replay import Replay
from forecasting.evaluation.findings import Table
from similarity.arrays import Floats, Mask

FEWEST_PRECEDENTS = 3


def precedents_tables(replay: Replay, limits: Mapping[str, Mapping[int, float]]) -> Iterator[Table]:
    """Yield a table for each side on which some patients have a limit, if there are precedents.

    `limits` holds each patient's limit on the mean, under "high" and "low".
    """
    if replay.precedent_means is None:
        return
    has_enough = np.isfinite(replay.precedent_means).sum(axis=1) >= FEWEST_PRECEDENTS
    for side, by_patient in limits.items():
        limit = np.array([by_patient.get(owner, np.nan) for owner in replay.owners.tolist()])
        happened = _is_beyond(mean_of_known(replay.truth), limit, side)
        nights = has_enough & has_outcome(replay) & ~np.isnan(limit)
        if not (happened & nights).any():
            continue
        chances = _chances(replay, replay.precedent_means, limit, side)
        yield Table(
            f"{replay.measure}: precedents as a chance of passing the {side} limit",
            ["Chance taken from", "Nights", "Events", "Misses", "False alarms", "Brier"],
            [_row(name, chance[nights], happened[nights]) for name, chance in chances.items()],
            f"{has_enough.sum():,} of the {replay.answers['wmm'].answered.sum():,} nights with a "
            f"wmm forecast had {FEWEST_PRECEDENTS} or more precedents. Those that were followed by "
            "4 measured days are scored. An event is a mean of the next days beyond the limit, and "
            "an alarm is a chance above 50%. A lower Brier score is better.",
        )


def _chances(
    replay: Replay, precedent_means: Floats, limit: Floats, side: str
) -> dict[str, Floats]:
    """Return the chance that each rival gives at every origin, by the rival's name."""
    passed = _is_beyond(precedent_means, limit[:, None], side)
    sign = 1 if side == "high" else -1
    month = sign * (mean_of_known(replay.past) - limit) / month_mean_sd(replay)
    chances = {
        "precedents": mean_of_known(np.where(np.isnan(precedent_means), np.nan, passed)),
        "32-day mean": norm.cdf(month),
        "7-day mean": _is_beyond(mean_of_known(replay.past[:, -7:]), limit, side).astype(float),
    }
    if "blend" in replay.answers:
        blend = replay.answers["blend"]
        chances["forecast"] = norm.cdf(sign * (blend.values.mean(axis=1) - limit) / blend.mean_sd)
    return chances


def _is_beyond(means: Floats, limit: Floats, side: str) -> Mask:
    return means >= limit if side == "high" else means < limit


def _row(name: str, chances: Floats, happened: Mask) -> list[str]:
    alarm = chances > 0.5
    counts = (len(happened), happened.sum(), (happened & ~alarm).sum(), (alarm & ~happened).sum())
    brier = float(mean_of_known((chances - happened) ** 2))
    return [name, *map(str, counts), f"{brier:.3f}"]
