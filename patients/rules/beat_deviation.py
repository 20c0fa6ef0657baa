"""A run of beats that stray from their forecast. Its excess is in usual errors."""

from patients.rules.rule import (
    EpisodeRule,
)

RULE = EpisodeRule(
    kind="beat_deviation", closes="After 7 days without one", worse_by=3.0, lapses_after_days=7
)
