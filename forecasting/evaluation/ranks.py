"""This module ranks methods by their errors, and tests whether the ranks really differ.

Friedman's test asks whether any do, and Nemenyi's which pairs do (Demšar, 2006). In the formulas, k
is the number of methods, N that of blocks (people), and R a method's mean rank.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Self

import pandas as pd
from scipy import stats

from similarity.arrays import Floats

STARS = {0.01: "***", 0.05: "**", 0.10: "*"}


@dataclass(frozen=True)
class Ranking:
    """A Ranking holds each method's mean rank over some blocks, which here are people."""

    mean_ranks: dict[str, float]
    blocks: int

    @classmethod
    def of(cls, errors: dict[str, Floats]) -> Self:
        """Rank the methods by their error in each block. The smallest error has rank 1."""
        ranks = pd.DataFrame(errors).rank(axis="columns")
        return cls(ranks.mean().to_dict(), len(ranks))

    @property
    def chi_squared(self) -> float:
        k = len(self.mean_ranks)
        squares = sum(rank**2 for rank in self.mean_ranks.values())
        # χ² = 12 N / (k (k + 1)) · (Σ R² − k (k + 1)² / 4)
        return 12 * self.blocks / (k * (k + 1)) * (squares - k * (k + 1) ** 2 / 4)

    @property
    def p_value(self) -> float:
        return float(stats.chi2.sf(self.chi_squared, len(self.mean_ranks) - 1))

    def critical_difference(self, alpha: float) -> float:
        """Return the gap in mean rank from which two methods differ at the level `alpha`."""
        k = len(self.mean_ranks)
        # CD = q(α) · √(k (k + 1) / (6 N))
        return _q(alpha, k) * math.sqrt(k * (k + 1) / (6 * self.blocks))

    def stars(self, first: str, second: str) -> str:
        """Return the stars of the strictest level at which two methods differ, if they do."""
        gap = abs(self.mean_ranks[first] - self.mean_ranks[second])
        return next((s for alpha, s in STARS.items() if gap >= self.critical_difference(alpha)), "")


@cache
def _q(alpha: float, methods: int) -> float:
    """Return Nemenyi's critical value: the studentised range's quantile, divided by √2."""
    return float(stats.studentized_range.ppf(1 - alpha, methods, math.inf)) / math.sqrt(2)
