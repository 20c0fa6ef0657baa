"""The rule on a recording's heart rate that stays beyond a limit, or a pause between beats."""

from patients.rules.rule import EpisodeRule

RULE = EpisodeRule(
    kind="rhythm",
    severity="warning, urgent",
    raised="A beat recording shows [a slow or fast rate, or a pause](../researcher/beats.md)",
    worse="A new episode, or a clearly worse one",
    # The excess is 0 at the limit and 1 where it is urgent.
    worse_by=0.5,
    # This gives a danger of 0 where it is urgent, as for every other rule.
    danger=lambda excess: (excess - 1) / 2,
    each_bout_is_news=True,
)
