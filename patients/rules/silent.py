"""A patient who has stopped measuring."""

from datetime import date

from patients.rules.rule import (
    INFO,
    TURNED_OFF,
    Clear,
    DailyRule,
    Finding,
    Verdict,
)
from patients.rules.situation import Situation
from patients.rules.wording import days


def _judge(situation: Situation) -> Verdict:
    limit, enrolled = situation.limits.silent_days, situation.enrolled
    if limit is None:
        return TURNED_OFF
    if any(trend.failed for trend in situation.trends.values()):
        return None
    last = max(
        filter(None, (each.last_measured for each in situation.trends.values())), default=None
    )
    since = max(last or enrolled, situation.resumed or date.min)
    if (situation.as_of - since).days < limit:
        return Clear(
            "Readings are arriving again." if since == last else "Monitoring has restarted."
        )
    what = (
        f"No reading for {days((situation.as_of - last).days)}, since {last.day} {last:%b %Y}"
        if last
        else f"No reading since enrolment on {enrolled.day} {enrolled:%b %Y}"
    )
    return Finding(
        "silent",
        INFO,
        f"{what}. Check on the patient and the device, or pause monitoring.",
        {"last_reading": last and last.isoformat(), "limit": limit},
        # One silence is one piece of evidence, however long it lasts.
        since,
        {"silence": 0},
    )


RULE = DailyRule(kind="silent", judge=_judge, closes="With a reading", stays_resolved_days=1)
