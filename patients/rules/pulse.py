"""The rules on one very slow or very fast pulse."""

from patients.rules.rule import ReadingRule

_EMERGENCY = (
    "Call now. With faintness, chest pain or breathlessness, send emergency care; without, "
    "arrange an ECG today"
)
SLOW = ReadingRule(
    kind="slow_pulse",
    measures=("pulse",),
    side="low",
    raised="A pulse is 40 or less (urgent at 35)",
    advice=(
        "Ask about dizziness, and review drugs that slow the heart",
        "Ask about dizziness and fainting, and arrange an ECG today",
        _EMERGENCY,
    ),
)
FAST = ReadingRule(
    kind="fast_pulse",
    measures=("pulse",),
    side="high",
    raised="A pulse is over 130 (urgent at 150)",
    advice=(
        "Ask about palpitations and fever, and have it measured again at rest",
        "Ask about palpitations and breathlessness, and arrange an ECG today",
        _EMERGENCY,
    ),
)
