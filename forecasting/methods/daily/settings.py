"""What the daily methods can be told. Every run stores the settings that it used."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DailySettings:
    # N, P, M and L of Rocha et al.
    template_days: int = 32
    horizon_days: int = 8
    patterns: int = 5
    levels: int = 5

    # Who gets a forecast: measured days among the template's, and how recent the last must be.
    min_days_for_level: int = 3
    min_days_for_patterns: int = 20
    fresh_days: int = 14

    # The library and its search.
    longest_bridged_gap_days: int = 4
    library_windows: int = 50_000
    episode_days: int = 16
    variance_share: float = 0.9
    max_components: int = 7

    # `wmm` keeps the details whose quality is at least this share of the best level's.
    level_quality_share: float = 1.0

    level_history_days: int = 365
    blend_patterns: int = 30

    # The paper's methods fill gaps and follow shapes, so they need more.
    fresh_days_for_paper: int = 3
    min_days_for_rivals: int = 14

    @property
    def pattern_days(self) -> int:
        return self.template_days + self.horizon_days
