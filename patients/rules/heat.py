"""The rule on a core temperature that reaches a limit, or is forecast to."""

from patients.rules.rule import EpisodeRule

RULE = EpisodeRule(
    kind="heat",
    severity="warning, urgent",
    raised="Core temperature reaches a limit, or [is forecast to](core-temperature.md)",
    worse="A new bout, or over 0.2 °C more",
    worse_by=0.2,
    # The excess is over the warning limit: half a degree more is urgent, and one an emergency.
    danger=lambda excess_c: 2 * excess_c - 1,
    each_bout_is_news=True,
)
