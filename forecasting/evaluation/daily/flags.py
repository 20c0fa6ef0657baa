"""How well each flag rule foretold that the next days would average beyond a limit."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.stats import norm

from forecasting.evaluation.daily.accuracy import has_outcome, mean_of_known, ratio
from forecasting.evaluation.daily.replay import Replay
from patients.flags.thresholds import WEEK_DAYS, is_beyond, is_likely, week_mean
from similarity.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class RuleScore:
    """Counts are of patient-nights; NaN where there was nothing to count."""

    nights: int
    events: int
    misses: int
    false_alarms: int
    right_when_on: float
    brier: float
    warning_days: float
    flags_per_100_weeks: float


@dataclass(frozen=True)
class FlagBacktest:
    rules: dict[str, RuleScore]
    chances: Floats
    """What `blend` gave each event, beside `happened`."""
    happened: Mask


def backtest_flags(
    replay: Replay, limits: Mapping[int, float], *, upward: bool, step_days: int
) -> FlagBacktest:
    """Run the rules over the origins in order, with their hold, as the nights would have."""
    blend = replay.answers["blend"]
    order = np.lexsort((replay.nights, replay.owners))
    order = order[blend.answered[order] & np.isin(replay.owners[order], list(limits))]
    owners, nights, known = replay.owners[order], replay.nights[order], has_outcome(replay)[order]
    sign, limit = 1 if upward else -1, np.array([limits[owner] for owner in owners.tolist()])
    happened = sign * (mean_of_known(replay.truth[order]) - limit) >= 0
    weeks = np.array([week_mean(days) or np.nan for days in replay.past[order, -WEEK_DAYS:]])
    excess = sign * (weeks - limit)
    chances = norm.cdf(sign * (blend.values[order].mean(axis=1) - limit) / blend.mean_sd[order])

    follows = np.append(False, (np.diff(owners) == 0) & (np.diff(nights) == step_days))
    measured, forecast, predicted = np.zeros((3, len(order)), dtype=bool)
    for now in range(len(order)):
        was_measured, was_forecast, was_predicted = (
            bool(follows[now] and rule[now - 1]) for rule in (measured, forecast, predicted)
        )
        is_unknown = np.isnan(excess[now])
        measured[now] = was_measured if is_unknown else is_beyond(excess[now], is_live=was_measured)
        forecast[now] = is_likely(chances[now], is_live=was_forecast)
        predicted[now] = not measured[now] and is_likely(chances[now], is_live=was_predicted)

    timeline = _Timeline(nights, follows, known, happened, step_days, replay.truth.shape[1])
    rules = {
        "7-day mean, no hold": timeline.score(excess >= 0),
        "7-day mean": timeline.score(measured),
        "forecast, no hold": timeline.score(chances > 0.5, chances),
        "forecast": timeline.score(forecast, chances),
        "forecast, while the 7-day rule is off": timeline.score(predicted, chances, ~measured),
        "worklist: either": timeline.score(measured | predicted),
    }
    return FlagBacktest(rules, chances[known], happened[known])


@dataclass(frozen=True)
class _Timeline:
    """Origins by patient and then by night. `follows` says that the one before was last night's."""

    nights: Ints
    follows: Mask
    known: Mask
    happened: Mask
    step_days: int
    horizon_days: int

    def score(
        self, on: Mask, chances: Floats | None = None, among: Mask | None = None
    ) -> RuleScore:
        judged = self.known if among is None else self.known & among
        said, happened = on[judged], self.happened[judged]
        # A rule with no chance of its own says 0% or 100%.
        belief = said if chances is None else chances[judged]
        raised = on & ~(self.follows & np.roll(on, 1))
        return RuleScore(
            nights=len(said),
            events=int(happened.sum()),
            misses=int((happened & ~said).sum()),
            false_alarms=int((said & ~happened).sum()),
            right_when_on=float(ratio((said & happened).sum(), said.sum())),
            brier=float(mean_of_known((belief - happened.astype(float)) ** 2)),
            warning_days=self._warning_days(on),
            flags_per_100_weeks=float(ratio(100 * raised.sum(), len(on) * self.step_days / 7)),
        )

    def _warning_days(self, on: Mask) -> float:
        """When a spell beyond the limit begins, how long before its first 8 days had passed the
        rule was on: 8 if it was on before them, 0 if not until their end."""
        calm_before = self.follows & np.roll(self.known & ~self.happened, 1)
        spells = np.cumsum(~self.follows)
        leads = []
        for onset in np.flatnonzero(self.known & self.happened & calm_before):
            ahead = slice(onset, onset + self.horizon_days)
            waits = (self.nights[ahead] - self.nights[onset])[
                on[ahead] & (spells[ahead] == spells[onset])
            ]
            leads.append(self.horizon_days - waits.min(initial=self.horizon_days))
        return float(mean_of_known(np.array(leads, dtype=float)))
