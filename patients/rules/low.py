"""One low pressure. Just under the limit is common, and seldom an emergency."""

from patients.rules.rule import (
    ReadingRule,
)

RULE = ReadingRule(
    kind="low",
    measures=("systolic",),
    side="low",
    urgent_from=10,
    advice="Ask about dizziness and falls, and review medication",
)
