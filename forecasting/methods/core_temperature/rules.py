"""This module holds the rules that turn forecasts into a heat alert.

They are the default, `approach`, and the four of Laxminarayan et al. (2015), sections II-B and
II-C. SPRT is the sequential probability ratio test.

- `approach`: the forecast is near the limit. It stays on until the forecast is well below.
- `model`: the forecast reaches the limit.
- `model_interval`: the upper bound of its interval does.
- `median`: most of the last five upper bounds do.
- `sprt`: the last three forecasts are much likelier if the person will be too hot than if not.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import Self

import numpy as np

from forecasting.methods.core_temperature.trace import STEP_S, Band, Trace
from similarity.arrays import Floats, Mask

MEDIAN_LENGTH = 5
SPRT_MEMORY = 3
# `approach` alerts when the forecast comes this near the limit, until it is this far below again.
NEAR_C, CLEAR_C = 0.2, 0.5


class Rule(StrEnum):
    APPROACH = "approach"
    MODEL = "model"
    MODEL_INTERVAL = "model_interval"
    MEDIAN = "median"
    SPRT = "sprt"


DEFAULT_RULE = Rule.APPROACH


@dataclass(frozen=True)
class Evidence:
    """Evidence holds the forecasts on which each decision rests, as (decisions, 5) arrays.

    A row has the newest forecast, then those made 5, 10, 15 and 20 minutes earlier. It has NaN
    where there is no forecast, which never alerts.
    """

    value_c: Floats
    below_c: Floats
    """From the forecast down to its lower bound; zero for a method without an interval."""
    above_c: Floats

    @classmethod
    def of(cls, trace: Trace, band: Band) -> Self:
        """Gather the evidence at each point of a trace.

        Until an unbroken stretch has five forecasts, its first stands in for the missing ones.
        """
        points = np.arange(len(trace.seconds))
        waiting = np.isnan(band.value_c)
        # `first` is the earliest point that each row may use: the start of its run of forecasts.
        opens = waiting | np.roll(waiting, 1) | (trace.seconds == trace.began_seconds)
        first = np.maximum.accumulate(np.where(opens, points, 0))
        # Half a minute's grace, so that a sample a moment late is still the one meant.
        times = trace.seconds[:, None] - STEP_S * np.arange(1, MEDIAN_LENGTH) + 30
        earlier = np.maximum(np.searchsorted(trace.seconds, times, "right") - 1, first[:, None])
        rows = np.column_stack([points, earlier])
        return cls(
            band.value_c[rows],
            np.nan_to_num(band.value_c - band.lower_95_c)[rows],
            np.nan_to_num(band.upper_95_c - band.value_c)[rows],
        )


@dataclass(frozen=True)
class Sprt:
    """A Sprt holds the seven parameters of the sequential probability ratio test.

    `theta` and `phi` (0 to 1) choose the temperature X that is tested, within the forecast's
    interval. X is taken as Gaussian with deviation `sigma_c`, and with mean `mu1_c` if the person
    will be too hot (hypothesis H1) or `mu0_c` if not (H0). The means count from the limit, so one
    set serves every limit. The alert turns on when the log-likelihood ratio is above `log_a`, and
    off when it is below `log_b`.
    """

    theta: float
    phi: float
    mu0_c: float
    mu1_c: float
    sigma_c: float
    log_a: float
    log_b: float

    def log_ratio(self, evidence: Evidence, limit_c: float) -> Floats:
        """Return the log of how much likelier each row of evidence is under H1 than under H0."""
        # Equation 3: X = ŷ − PI (1 − θφ − φ), for the forecast ŷ. PI is the distance to the
        # interval's bound, on the side that X lies on.
        share = 1 - self.theta * self.phi - self.phi
        interval = evidence.below_c if share > 0 else evidence.above_c
        x = evidence.value_c[:, :SPRT_MEMORY] - interval[:, :SPRT_MEMORY] * share - limit_c
        # log l = Σ log p₁(X) / p₀(X), for two Gaussians of one variance.
        excess = x.sum(axis=1) - SPRT_MEMORY * (self.mu0_c + self.mu1_c) / 2
        return np.asarray((self.mu1_c - self.mu0_c) / self.sigma_c**2 * excess)

    def verdicts(self, evidence: Evidence, limit_c: float) -> tuple[Mask, Mask]:
        """Return where H1 is accepted, and where H0, by equation 4.

        The paper prints the second test with `<`, which is a slip for `>`.
        """
        log_ratio = self.log_ratio(evidence, limit_c)
        return log_ratio > self.log_a, ~(log_ratio >= self.log_b)

    def decide(self, evidence: Evidence, limit_c: float) -> Mask:
        return decide(Rule.SPRT, evidence, limit_c, self)


def verdicts(rule: Rule, evidence: Evidence, limit_c: float, sprt: Sprt) -> tuple[Mask, Mask]:
    """Return where the rule turns its alert on, and where it turns it off.

    Elsewhere its last decision stands.
    """
    value_c = evidence.value_c[:, 0]
    if rule == Rule.APPROACH:
        return value_c >= limit_c - NEAR_C, ~(value_c >= limit_c - CLEAR_C)
    if rule == Rule.SPRT:
        return sprt.verdicts(evidence, limit_c)
    reaches = evidence.value_c + evidence.above_c >= limit_c
    on = {
        Rule.MODEL: value_c >= limit_c,
        Rule.MODEL_INTERVAL: reaches[:, 0],
        Rule.MEDIAN: reaches.sum(axis=1) > MEDIAN_LENGTH // 2,
    }[rule]
    return on, ~on


def decide(rule: Rule, evidence: Evidence, limit_c: float, sprt: Sprt) -> Mask:
    """Return whether the rule's alert is on at each point."""
    return carry_forward(*verdicts(rule, evidence, limit_c, sprt))


def carry_forward(on: Mask, off: Mask, *, was_on: bool = False) -> Mask:
    """Return, for each point, the latest verdict. `was_on` stands until there is one."""
    latest = np.maximum.accumulate(np.where(on | off, np.arange(len(on)), -1))
    return np.where(latest >= 0, on[latest], was_on)
