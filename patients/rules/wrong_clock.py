"""The rule on a dangerous reading that arrives with a date that cannot be true."""

from patients.measures import MEASURES
from patients.rules.rule import WARNING, ClockRule

RULE = ClockRule(
    kind="wrong_clock",
    measures=MEASURES,
    severity=WARNING,
    raised="A dangerous reading arrives with an impossible date",
    worse="Another such reading",
    advice="That date cannot be right, so the reading may be new. Ask when it was taken, have it "
    "measured again today, and have the device's clock set",
)
