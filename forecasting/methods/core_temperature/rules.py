"""The four alert rules of Laxminarayan et al. (2015), sections II-B and II-C."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Self

import numpy as np

from forecasting.methods.core_temperature.trace import STEP_S, Band, Trace
from similarity.arrays import Floats, Mask

MEDIAN_LENGTH = 5
SPRT_MEMORY = 3


class Rule(StrEnum):
    MODEL = "model"
    MODEL_INTERVAL = "model_interval"
    MEDIAN = "median"
    SPRT = "sprt"


@dataclass(frozen=True)
class Evidence:
    """(decisions, 5): the newest forecast, then those made 5, 10, 15 and 20 minutes earlier.

    NaN where there is no forecast, which never alerts.
    """

    value_c: Floats
    below_c: Floats
    """From the forecast down to its lower bound; zero for a method without an interval."""
    above_c: Floats

    @classmethod
    def of(cls, trace: Trace, band: Band) -> Self:
        """Until there are five, a stretch's first forecast stands in for the earlier ones."""
        points = np.arange(len(trace.seconds))
        waiting = np.isnan(band.value_c)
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
    """The seven parameters. The means count from the limit, so one set serves every limit."""

    theta: float
    phi: float
    mu0_c: float
    mu1_c: float
    sigma_c: float
    log_a: float
    log_b: float

    def log_ratio(self, evidence: Evidence, limit_c: float) -> Floats:
        # Equation 3: X = ŷ − PI (1 − θφ − φ), with the side of the interval that X lies on.
        share = 1 - self.theta * self.phi - self.phi
        interval = evidence.below_c if share > 0 else evidence.above_c
        x = evidence.value_c[:, :SPRT_MEMORY] - interval[:, :SPRT_MEMORY] * share - limit_c
        # log l = Σ log p₁(X) / p₀(X), for two Gaussians of one variance.
        excess = x.sum(axis=1) - SPRT_MEMORY * (self.mu0_c + self.mu1_c) / 2
        return np.asarray((self.mu1_c - self.mu0_c) / self.sigma_c**2 * excess)

    def decide(self, evidence: Evidence, limit_c: float) -> Mask:
        """Equation 4, whose second `<` is a slip for `>`. Between the bounds a decision stands."""
        log_ratio = self.log_ratio(evidence, limit_c)
        undecided = (log_ratio >= self.log_b) & (log_ratio <= self.log_a)
        last_decided = np.maximum.accumulate(np.where(undecided, 0, np.arange(len(log_ratio))))
        return log_ratio[last_decided] > self.log_a


def decide(rule: Rule, evidence: Evidence, limit_c: float, sprt: Sprt) -> Mask:
    if rule == Rule.MODEL:
        return evidence.value_c[:, 0] >= limit_c
    if rule == Rule.SPRT:
        return sprt.decide(evidence, limit_c)
    reaches = evidence.value_c + evidence.above_c >= limit_c
    if rule == Rule.MODEL_INTERVAL:
        return reaches[:, 0]
    return np.asarray(reaches.sum(axis=1) > MEDIAN_LENGTH // 2)
