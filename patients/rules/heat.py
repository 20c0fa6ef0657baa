"""The rule on a core temperature that reaches a limit, or is forecast to."""

from patients.rules.rule import URGENT, WARNING, EpisodeRule

ADVICE = {WARNING: "Advise rest, shade and fluids.", URGENT: "Stop activity, cool and assess now."}

RULE = EpisodeRule(
    kind="heat",
    severity="warning, urgent",
    raised="Core temperature reaches 39.0 °C (urgent at 39.5), or [soon will](shift.md)",
    worse="A new episode, or over 0.2 °C more",
    worse_by=0.2,
    # The excess is in °C over the warning limit. 0.5 over gives a danger of 0 (urgent), and 1.0
    # over gives 1 (an emergency).
    danger=lambda excess_c: 2 * excess_c - 1,
    each_bout_is_news=True,
)


def as_passed(reason: str) -> str:
    """Reword a flag's reason for somebody who has since cooled, so that no stale advice shows."""
    for advice in ADVICE.values():
        reason = reason.replace(f" {advice}", "")
    return f"The alert has passed: check how they are before work resumes. Before that: {reason}"
