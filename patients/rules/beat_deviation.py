"""The rule on a run of heartbeats that stray from their forecast."""

from patients.rules.rule import INFO, EpisodeRule

RULE = EpisodeRule(
    kind="beat_deviation",
    severity=INFO,
    raised="A beat feature shows [a run of large forecast errors](../researcher/beats.md)",
    closes="After 7 days without one",
    worse="Over 3 usual errors more",
    worse_by=3.0,
    # It may be the sensor, so it stays below what was plainly measured.
    danger=lambda usual_errors: usual_errors / 100 - 2,
    lapses_after_days=7,
)
