"""The rule on one low pressure. One just under the limit is common, and seldom an emergency."""

from patients.measures import PRESSURES
from patients.rules.rule import ReadingRule

RULE = ReadingRule(
    kind="low",
    measures=PRESSURES,
    side="low",
    raised="One pressure is at or below the low systolic limit, or below the diastolic one",
    advice=(
        "Ask about dizziness and falls, and review medication",
        "Ask about dizziness and falls, and review medication today",
        "Call now. With faintness, confusion, bleeding or fever, send emergency care; without, "
        "have them seen today",
    ),
    calm_by=10,
    repeat_calms=True,
)
