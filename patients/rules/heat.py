"""Core temperature that reaches a limit, or is forecast to. Its excess is in °C."""

from patients.rules.rule import (
    EpisodeRule,
)

RULE = EpisodeRule(kind="heat", worse_by=0.2, each_bout_is_news=True)
