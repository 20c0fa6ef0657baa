"""The rule on a live recording whose sensor has fallen silent."""

from datetime import datetime

from patients.rules.rule import INFO, WARNING, Finding, Rule

RULE = Rule(
    kind="sensor_lost",
    severity="info, warning",
    raised="A [worker's sensor](shift.md) sends nothing for 10 minutes",
    closes="Samples return, or the shift is ended",
    worse="Another sensor stops",
)


def finding(
    *, recording_name: str, last_sample_at: datetime, last_value: str | None, was_at_risk: bool
) -> Finding:
    """Describe a lost sensor. `last_sample_at` is in the patient's time zone.

    `last_value` has its unit. `was_at_risk` means that the person was hot, or under an alert.
    """
    stopped = f"The sensor stopped on {last_sample_at.day} {last_sample_at:%b %Y at %H:%M}"
    if last_value:
        stopped += f", at {last_value}"
    advice = "Find the person and check on them now" if was_at_risk else "Check the sensor"
    evidence = {
        "recording": recording_name,
        "last_sample_at": last_sample_at.isoformat(timespec="seconds"),
        "last_value": last_value,
    }
    return Finding(
        kind=RULE.kind,
        severity=WARNING if was_at_risk else INFO,
        reason=f"{stopped} (recording {recording_name}). {advice}.",
        evidence=evidence,
        evidence_day=last_sample_at.date(),
        excess={},
        # A danger of 0 puts it high among the flags of its severity: nobody knows how the person
        # is.
        danger=0,
        evidence_at=last_sample_at,
    )
