"""The rule on one severely high pressure."""

from patients.measures import PRESSURES
from patients.rules.rule import ReadingRule

RULE = ReadingRule(
    kind="severe_high",
    measures=PRESSURES,
    side="high",
    raised="A pressure reaches 180/120, which is urgent unless a repeat is normal",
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
