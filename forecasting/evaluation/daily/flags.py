"""This module scores three ways to warn that the next days will average beyond a limit.

The rivals are the measured 7-day mean, the measured 32-day mean, and the forecast of `blend`. An
origin is one patient on one night. It is an event if the next days did average beyond the limit,
and calm if they did not. A spell is a run of events. A rule with a hold stays on until its cause
has clearly gone, as real flags do.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.stats import norm

from forecasting.evaluation.daily.accuracy import has_outcome, mean_of_known, ratio
from forecasting.evaluation.daily.replay import Replay
from forecasting.methods.daily.calibration import MIN_DAYS_FOR_A_MEAN
from forecasting.methods.daily.filters import PRIOR_DAYS
from forecasting.methods.daily.measures import MEASURES
from patients.rules.thresholds import WEEK_DAYS, is_likely, is_sustained, week_mean
from similarity.arrays import Floats, Ints, Mask

FALSE_ALARM_RATES = (0.05, 0.1, 0.2)


@dataclass(frozen=True)
class RuleScore:
    """A RuleScore is how well one rule warned. It counts patient-nights, or is NaN without any."""

    nights: int
    events: int
    misses: int
    false_alarms: int
    right_when_on: float
    brier: float
    warning_days: float
    """At the rule's own rate of false alarms, so not to be compared between rules."""
    flags_per_100_weeks: float
    gives_chance: bool = True


@dataclass(frozen=True)
class FlagBacktest:
    """A FlagBacktest holds every rule's score on one limit, by the rule's name."""

    rules: dict[str, RuleScore]
    chances: Floats
    """The chance of an event that `blend` gave on each scored night, in `happened`'s order."""
    happened: Mask
    warning_days: dict[str, list[float]] = field(default_factory=dict)
    """By rival, at each of `FALSE_ALARM_RATES`."""
    spells: int = 0


def backtest_flags(
    replay: Replay, limits: Mapping[int, float], *, upward: bool, step_days: int
) -> FlagBacktest:
    """Run the rivals over each patient's nights in order, and score them.

    A night is scored if it has a forecast, a 7-day mean, and enough measured days after it.
    """
    blend = replay.answers["blend"]
    order = np.lexsort((replay.nights, replay.owners))
    order = order[blend.answered[order] & np.isin(replay.owners[order], list(limits))]
    owners, nights, past = replay.owners[order], replay.nights[order], replay.past[order]
    sign, limit = 1 if upward else -1, np.array([limits[owner] for owner in owners.tolist()])
    happened = sign * (mean_of_known(replay.truth[order]) - limit) >= 0
    # How far the 7-day mean is beyond the limit. `sign` makes beyond positive on either side.
    week = sign * (np.array([week_mean(days) or np.nan for days in past[:, -WEEK_DAYS:]]) - limit)
    # In standard deviations beyond the limit.
    sigmas = {
        "32-day mean": sign * (mean_of_known(past) - limit) / month_mean_sd(replay)[order],
        "forecast": sign * (blend.values[order].mean(axis=1) - limit) / blend.mean_sd[order],
    }

    follows = np.append(False, (np.diff(owners) == 0) & (np.diff(nights) == step_days))
    known = has_outcome(replay)[order] & ~np.isnan(week)
    timeline = _Timeline(nights, follows, known, happened, step_days, replay.truth.shape[1])
    held = timeline.held(week, is_sustained)
    rules = {"7-day mean, no hold": timeline.score(week >= 0), "7-day mean": timeline.score(held)}
    for name, chances in zip(sigmas, map(norm.cdf, sigmas.values()), strict=True):
        rules[f"{name}, no hold"] = timeline.score(chances > 0.5, chances)
        rules[name] = timeline.score(timeline.held(chances, is_likely), chances)

    coin = np.random.default_rng(0).random(len(order))
    warning_days = {
        name: [timeline.warning_days_at(rate, alarm) for rate in FALSE_ALARM_RATES]
        for name, alarm in {"7-day mean": week, **sigmas, "coin toss": coin}.items()
    }
    chances = norm.cdf(sigmas["forecast"][known])
    return FlagBacktest(rules, chances, happened[known], warning_days, len(timeline.onsets))


def month_mean_sd(replay: Replay) -> Floats:
    """Return the SD of the next days' mean around the last month's, if days were independent."""
    past, typical = replay.past, MEASURES[replay.measure].typical_noise
    days = (~np.isnan(past)).sum(axis=1)
    squares = np.nansum((past - mean_of_known(past)[:, None]) ** 2, axis=1)
    variance = (squares + PRIOR_DAYS * typical**2) / (days - 1 + PRIOR_DAYS)
    coming_days = np.maximum(days * replay.truth.shape[1] / past.shape[1], MIN_DAYS_FOR_A_MEAN)
    return np.asarray(np.sqrt(variance * (1 / days + 1 / coming_days)))


@dataclass(frozen=True)
class _Timeline:
    """A _Timeline is the forecasts' nights, by patient and then in order.

    `follows` marks a night whose predecessor is the same patient's previous night. `known` marks
    the nights that can be scored, and `happened` those whose next days averaged beyond the limit.
    """

    nights: Ints
    follows: Mask
    known: Mask
    happened: Mask
    step_days: int
    horizon_days: int

    def held(self, figures: Floats, test: Callable[..., bool]) -> Mask:
        """Return when a rule is on, if staying on is easier than coming on. NaN changes nothing."""
        on = np.zeros(len(figures), dtype=bool)
        for now, figure in enumerate(figures.tolist()):
            was_on = bool(self.follows[now] and on[now - 1])
            on[now] = was_on if np.isnan(figure) else test(figure, is_live=was_on)
        return on

    def score(self, on: Mask, chances: Floats | None = None) -> RuleScore:
        said, happened = on[self.known], self.happened[self.known]
        # A rule with no chance of its own says 0% or 100%.
        belief = said if chances is None else chances[self.known]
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
            gives_chance=chances is not None,
        )

    def warning_days_at(self, rate: float, alarm: Floats) -> float:
        """Return the days of warning when `alarm` is set to go off in this share of calm stretches.

        A stretch is as long as the forecast, and one alarm anywhere in it counts. So a rule gains
        nothing by flickering on and off.
        """
        nights = -(-self.horizon_days // self.step_days)
        calm = pd.Series(alarm).where(self.known & ~self.happened)
        peaks = calm.groupby(np.cumsum(~self.follows)).rolling(nights).max().dropna().to_numpy()
        if not len(peaks):
            return np.nan
        return self._warning_days(alarm > np.sort(peaks)[-1 - int(rate * len(peaks))])

    @property
    def onsets(self) -> Ints:
        """Return the first night of each spell beyond the limit that follows a calm one."""
        calm_before = self.follows & np.roll(self.known & ~self.happened, 1)
        return np.flatnonzero(self.known & self.happened & calm_before)

    def _warning_days(self, on: Mask) -> float:
        """Return the mean days of warning of a spell.

        That is 8 if the rule was on before the spell's first 8 days, and 0 if not until their end.
        """
        runs = np.cumsum(~self.follows)
        leads = []
        for onset in self.onsets:
            ahead = slice(onset, onset + self.horizon_days)
            waits = (self.nights[ahead] - self.nights[onset])[
                on[ahead] & (runs[ahead] == runs[onset])
            ]
            leads.append(self.horizon_days - waits.min(initial=self.horizon_days))
        return float(mean_of_known(np.array(leads, dtype=float)))
