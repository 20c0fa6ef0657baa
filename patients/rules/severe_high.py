"""One severely high pressure."""

from patients.measures import PRESSURES
from patients.rules.rule import (
    ReadingRule,
)

RULE = ReadingRule(
    kind="severe_high",
    measures=PRESSURES,
    side="high",
    advice="Ask about symptoms and have it measured again",
)
