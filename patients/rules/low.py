"""The rule on one low pressure. One just under the limit is common, and seldom an emergency."""

from patients.measures import PRESSURES
from patients.rules.rule import ReadingRule

RULE = ReadingRule(
    kind="low",
    measures=PRESSURES,
    side="low",
    raised="A systolic is 90 or less (urgent at 80), or a diastolic is under 40",
    advice=(
        "Ask about dizziness and falls, and review medication",
        "Ask about dizziness and falls, and review medication today",
        "Call now. With faintness, confusion, bleeding or fever, send emergency care; without, "
        "have them seen today",
    ),
    calm_by=10,
    repeat_calms=True,
)
