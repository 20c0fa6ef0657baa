"""The rule on a run of heartbeats that stray from their forecast."""

from patients.rules.rule import INFO, EpisodeRule

RULE = EpisodeRule(
    kind="beat_deviation",
    severity=INFO,
    raised="Recorded heartbeats [keep departing from their forecast](../researcher/beats.md)",
    closes="After 7 days without one",
    worse="A clearly larger departure",
    worse_by=3.0,
    # The excess is in multiples of the forecast's usual error. The danger is kept near -2, low in
    # the worklist, because the cause may be the sensor.
    danger=lambda usual_errors: usual_errors / 100 - 2,
    lapses_after_days=7,
)
