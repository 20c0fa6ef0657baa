"""The rule on one severely high pressure."""

from patients.measures import PRESSURES
from patients.rules.rule import ReadingRule

RULE = ReadingRule(
    kind="severe_high",
    measures=PRESSURES,
    side="high",
    raised="One pressure is at or above the severe limit, on either number",
    advice=(
        "Ask about symptoms, and review treatment this week",
        "Ask about symptoms and have it measured again today",
        "Call now. With chest pain, breathlessness, weakness, confusion or changed sight, send "
        "emergency care; without, have them seen today",
    ),
    calm_by=10,
    repeat_calms=True,
    is_followed_up=True,
)
