"""The rule on one low oxygen saturation."""

from patients.rules.rule import ReadingRule

RULE = ReadingRule(
    kind="low_oxygen",
    measures=("spo2",),
    side="low",
    raised="A saturation is under 92% (urgent under 88%)",
    advice=(
        "Ask about breathlessness, and have it measured again with warm hands",
        "Ask about breathlessness, and have them assessed today",
        "Call now, and send emergency care unless a repeat is clearly better",
    ),
    calm_by=2,
    repeat_calms=True,
)
