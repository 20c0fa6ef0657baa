"""This module holds the settings of the daily methods. Every run stores those that it used.

A template is a patient's last days. Patterns are the past stretches most like it, which are found
in a library of windows cut from many histories.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

from similarity.windows import WindowSettings


@dataclass(frozen=True)
class DailySettings:
    """DailySettings default to the values of Rocha et al., and to ours where they give none."""

    # The paper's N (days matched), P (days forecast), M (patterns used) and L (wavelet levels).
    template_days: int = 32
    horizon_days: int = 8
    patterns: int = 5
    levels: int = 5

    # A forecast needs this many of the template's days measured, and one within `fresh_days`.
    min_days_for_level: int = 3
    min_days_for_patterns: int = 20
    fresh_days: int = 14

    # These set up the library and its search: see `similarity.library`.
    longest_bridged_gap_days: int = 4
    library_windows: int = 50_000
    episode_days: int = 16
    variance_share: float = 0.9
    max_components: int = 7

    # `wmm` keeps the details whose quality is at least this share of the best level's.
    level_quality_share: float = 1.0

    # `level` reads this many days, and `blend` averages what followed this many patterns.
    level_history_days: int = 365
    blend_patterns: int = 30

    # The paper's methods fill gaps and follow shapes, so they need more and fresher days.
    fresh_days_for_paper: int = 3
    min_days_for_rivals: int = 14

    @classmethod
    def of_paper(cls, **given: int) -> Self:
        """Return settings with some of N, P, M and L changed. What depends on N is kept in step."""
        settings = cls(**given)
        scale = settings.template_days / cls.template_days
        return replace(
            settings,
            min_days_for_patterns=math.ceil(scale * cls.min_days_for_patterns),
            min_days_for_rivals=math.ceil(min(scale, 1) * cls.min_days_for_rivals),
            episode_days=math.ceil(scale * cls.episode_days),
        )

    @property
    def pattern_days(self) -> int:
        """Return the length of a pattern: a template's days, and the days that followed."""
        return self.template_days + self.horizon_days

    @property
    def windows(self) -> WindowSettings:
        """Return the settings by which histories are cut into windows."""
        return WindowSettings(
            past_days=self.template_days,
            future_days=self.horizon_days,
            min_measured_days=self.min_days_for_patterns,
            longest_gap_days=self.longest_bridged_gap_days,
            episode_days=self.episode_days,
        )
